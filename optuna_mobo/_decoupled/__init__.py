"""Decoupled evaluation: choose which black box to call, as well as where."""
