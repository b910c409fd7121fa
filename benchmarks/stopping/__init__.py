"""The early-stopping benchmark, on LCBench's learning curves. Budgets count epochs.

Run ``python -m benchmarks.stopping --help`` for the command line.
"""
