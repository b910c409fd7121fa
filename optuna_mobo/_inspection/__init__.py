"""Looking at a study, whichever sampler ran it: its models and its predicted front."""
