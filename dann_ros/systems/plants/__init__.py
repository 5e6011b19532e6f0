"""Robots as systems, and their simulators."""
