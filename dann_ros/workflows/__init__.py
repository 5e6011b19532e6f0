"""The jobs that users ask for: plan, anneal, widen, check and the paper's experiments."""
