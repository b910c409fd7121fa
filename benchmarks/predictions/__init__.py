"""The predictions benchmark: can ``recommend``, ``diagnose`` and ``StopWhenConverged`` be trusted?

Run ``python -m benchmarks.predictions --help`` for the command line.
"""
