"""From a study's history to fitted models: what the samplers and the inspection share."""
