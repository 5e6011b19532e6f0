"""Measuring a gain: its basin, margins and robustness, and the baselines beside it."""
