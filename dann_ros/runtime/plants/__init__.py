"""The plant node's logic: a simulated robot behind its delay and its command timeout."""
