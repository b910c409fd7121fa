"""The tuning benchmark: real hyperparameter searches that others recorded.

Run ``python -m benchmarks.tuning --help`` for the command line.
"""
