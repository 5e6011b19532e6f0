"""Small numerical tools that every layer may use. They need only NumPy."""
