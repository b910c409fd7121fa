"""Exact formulas for a bound: the leaves of a learned rule."""

import math

import numpy as np

from optuna_mobo._domain.rules import Curve, Plane
from optuna_mobo._tensors import Array

_MAX_GUESSED_TERMS = 3


def monotone_curves(x: Array, y: Array, parents: Array) -> list[Curve]:
    """``y`` as a monotone function of each of the ``parents`` that it is one of."""
    order = np.argsort(x[:, parents], axis=0, kind="stable")
    rise, run = np.diff(y[order], axis=0), np.diff(np.sort(x[:, parents], axis=0), axis=0)
    monotone = (rise >= 0).all(axis=0) | (rise <= 0).all(axis=0)
    curves = []
    for parent in parents[monotone & ((run > 0) | (rise == 0)).all(axis=0)].tolist():
        knots, first = np.unique(x[:, parent], return_index=True)
        curves.append(Curve(parent, knots, y[first]))
    return curves


def exact_plane(x: Array, y: Array, parents: Array, in_logs: bool) -> Plane | None:
    """An exact fit with distinct rows to spare, so that it is no accident."""
    if in_logs:
        parents = parents[(x[:, parents] > 0).all(axis=0)]
    if len(parents) == 0 or (in_logs and y.min() <= 0):
        return None
    inputs, target = (np.log(x[:, parents]), np.log(y)) if in_logs else (x[:, parents], y)
    design = (inputs - inputs.mean(axis=0)) / (scale := inputs.std(axis=0))
    centred = target - target.mean()

    def fit(terms: list[int]) -> tuple[Array, Array]:
        weights = np.linalg.lstsq(design[:, terms], centred)[0]
        return weights, centred - design[:, terms] @ weights

    tolerance = 1e-11 * np.abs(target).max()
    terms = list(range(len(parents))) if len(y) > len(parents) + 2 else []
    weights, miss = fit(terms) if terms else (y[:0], centred)
    while len(terms) < min(_MAX_GUESSED_TERMS, len(parents)) and np.abs(miss).max() > tolerance:
        terms.append(int(np.abs(miss @ design).argmax()))  # Too few rows to try all at once.
        weights, miss = fit(terms)
    used = np.abs(weights) > math.sqrt(tolerance * centred.std())
    terms = np.array(terms, int)[used].tolist()
    if not terms or len(np.unique(inputs[:, terms], axis=0)) < len(terms) + 2:
        return None
    weights, miss = fit(terms)
    if np.abs(miss).max() > tolerance:
        return None
    weights = weights / scale[terms]
    offset = float(target.mean() - inputs[:, terms].mean(axis=0) @ weights)
    return Plane(tuple(parents[terms].tolist()), weights, offset, in_logs)
