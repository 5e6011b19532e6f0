"""From a task to a plan: the linear design, the compensator and each derived setting."""
