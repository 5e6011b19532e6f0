"""Carrying a plan out: its oracle and its descent, widening, and the swing-up."""
