"""Rules learned from a few trials, against the functions that made those trials."""

import numpy as np
import pytest
from scipy.stats import qmc

from optuna_mobo._domain.certainty import Evidence, bracket
from optuna_mobo._domain.induction import Columns, induce
from optuna_mobo._domain.rules import Constant

COLUMNS = Columns(np.array([1, 0, 0, 0], bool), np.array([1, 1, 0, 0], bool))
TRUTHS = {
    "a category": lambda kind, n, a, b: kind != 1,
    "a loop": lambda kind, n, a, b: n >= 3,
    "nested": lambda kind, n, a, b: (kind == 0) & (n < 3),
    "either": lambda kind, n, a, b: (kind == 0) | (n == 4),
    "a threshold": lambda kind, n, a, b: a > 0.5,
    "a power": lambda kind, n, a, b: 2**n,
    "a remainder": lambda kind, n, a, b: 2 - a - b,
    "a product": lambda kind, n, a, b: a * b,
    "a bend": lambda kind, n, a, b: np.minimum(np.exp(a), 2),
    "by branch": lambda kind, n, a, b: np.where(kind == 2, a, 3 * b),
}


def codes(n):
    """Return ``n`` evenly spread trials. They need no seed, and leave no wide gap to guess in."""
    layers, kind, a, b = qmc.Halton(4, scramble=False).random(n + 1)[1:].T
    return np.column_stack([np.floor(3 * kind + 1e-9), 1 + np.floor(4 * layers), a, b])


@pytest.mark.parametrize("name", TRUTHS)
def test_a_rule_is_learned_and_holds_wherever_it_is_called_certain(name):
    past, future = np.split(codes(460), [60])
    values, truth = (TRUTHS[name](*rows.T).astype(float) for rows in (past, future))
    rule, _, since = induce(past, values, np.arange(60), COLUMNS)
    assert since == 0
    assert np.mean(np.abs(rule(future) - truth) < 0.01) > 0.95
    least, most = bracket(Evidence(rule, past, values), COLUMNS)(future)
    assert ((least - 1e-9 <= truth) & (truth <= most + 1e-9)).all()
    assert np.isfinite(most).mean() > 0.7


def test_an_edit_of_the_objective_is_dated():
    rule, _, since = induce(codes(30), 1.0 * (np.arange(30) < 18), np.arange(30), COLUMNS)
    assert (rule, since) == (Constant(0.0), 18)


def test_noise_has_no_rule():
    assert induce(codes(30), np.random.default_rng(1).random(30), np.arange(30), COLUMNS) is None
