"""Judging a gain: baselines, basin, robustness and the report."""
