"""Benchmarks. Each measures its subject and its peers in one run; `make bench` runs them all."""
