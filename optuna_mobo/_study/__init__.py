"""Trials in, arrays out: the one place that knows distributions, signs and stored records."""
