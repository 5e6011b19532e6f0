"""The controller's logic: from joint states to commands, and which gain runs."""
