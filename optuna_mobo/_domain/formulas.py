"""Exact formulas for a bound: the leaves of a learned rule."""

import math

import numpy as np

from optuna_mobo._domain.rules import Curve, Plane
from optuna_mobo._tensors import Array

MAX_SQUARABLE = 1e150  # derived: a round number whose square is still a finite float


def monotone_curves(x: Array, y: Array, parents: Array) -> list[Curve]:
    """Return a curve for each of the ``parents`` of which ``y`` is a monotone function."""
    order = np.argsort(x[:, parents], axis=0, kind="stable")
    rise, run = np.diff(y[order], axis=0), np.diff(np.sort(x[:, parents], axis=0), axis=0)
    monotone = (rise >= 0).all(axis=0) | (rise <= 0).all(axis=0)
    curves = []
    for parent in parents[monotone & ((run > 0) | (rise == 0)).all(axis=0)].tolist():
        knots, first = np.unique(x[:, parent], return_index=True)
        curves.append(Curve(parent, knots, y[first]))
    return curves


def exact_plane(
    x: Array, y: Array, parents: Array, in_logs: bool, max_terms: int = 3
) -> Plane | None:
    """Return a plane in some of the ``parents`` that fits ``y`` exactly, or ``None``.

    With too few rows to fit all parents at once, up to ``max_terms`` are chosen by orthogonal
    matching pursuit. There must be more distinct rows than coefficients, so that an exact fit is no
    accident.
    """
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
    weights, residual = fit(terms) if terms else (y[:0], centred)
    while len(terms) < min(max_terms, len(parents)) and np.abs(residual).max() > tolerance:
        terms.append(int(np.abs(residual @ design).argmax()))
        weights, residual = fit(terms)
    used = np.abs(weights) > math.sqrt(tolerance * centred.std())
    terms = np.array(terms, int)[used].tolist()
    if not terms or len(np.unique(inputs[:, terms], axis=0)) < len(terms) + 2:
        return None
    weights, residual = fit(terms)
    if np.abs(residual).max() > tolerance:
        return None
    weights = weights / scale[terms]
    offset = float(target.mean() - inputs[:, terms].mean(axis=0) @ weights)
    return Plane(tuple(parents[terms].tolist()), weights, offset, in_logs)
