"""Designing a swing-up: its paths, its tracking and settling laws, and its trials in PyBullet."""
