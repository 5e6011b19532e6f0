"""A robot's equations of motion, as CasADi graphs."""
