"""Methods to compare with that Optuna lacks."""
