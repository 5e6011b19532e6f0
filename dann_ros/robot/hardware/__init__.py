"""A robot's drives and sensors, and all of its numbers as parameters."""
