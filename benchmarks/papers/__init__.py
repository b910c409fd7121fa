"""The experiments of the four papers, with their rivals: ``python -m benchmarks.papers``."""
