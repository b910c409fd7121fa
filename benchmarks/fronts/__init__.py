"""The fronts benchmark: how much of the best front does a sampler find in 60 trials?

Run ``python -m benchmarks.fronts --help`` for the command line.
"""
