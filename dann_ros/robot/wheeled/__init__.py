"""Robots that balance on two wheels: reading them, their rolling model, and their contact world."""
