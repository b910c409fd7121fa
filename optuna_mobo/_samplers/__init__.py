"""The four samplers. ``base.py`` holds the Optuna protocol; each sampler adds one acquisition."""
