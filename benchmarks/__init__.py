"""Benchmarks of the samplers. They live in the repository and are not installed."""
