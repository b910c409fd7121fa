"""A study as a fitted model: what the samplers, ``recommend`` and ``fit_model`` share."""
