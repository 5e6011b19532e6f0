"""What `dann demo` has a robot do, and whether it did."""
