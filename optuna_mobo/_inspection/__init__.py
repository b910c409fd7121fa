"""Looking at a study, whichever sampler ran it: its models, its front, and how far to trust them.

Arrays here have one row per point and one column per output. Objectives are minimised.
"""
