"""The domain being searched, searches for Pareto sets in it, and the geometry of fronts."""
