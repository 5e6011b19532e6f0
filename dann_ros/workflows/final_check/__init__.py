"""What a gain must pass before an anneal gives it out."""
