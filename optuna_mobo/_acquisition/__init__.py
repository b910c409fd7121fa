"""Rules for choosing the next points. Arrays and tensors only; nothing here knows Optuna."""
