"""Searches for Pareto sets, and the geometry of fronts."""
