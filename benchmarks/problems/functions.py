"""The test functions that no library provides, or provides fast enough.

Each maps ``(n, inputs)`` to ``(n, objectives + constraints)``. A category arrives as its index.
"""

import math
from collections.abc import Callable

import numpy as np
from botorch.test_functions.multi_objective import Penicillin

from benchmarks.problems.base import Array, Rng

Function = Callable[[Array], Array]

# The curve is top - drop * x0 ** power; the last four columns are the other inputs' optima.
_DESIGNS = np.array(
    [
        [1.0, 0.5, 0.4, 0.2, 0.7, 3, 2],
        [1.2, 1.0, 0.8, 0.6, 0.3, 7, 2],
        [1.5, 1.5, 1.5, 0.8, 0.8, 5, 4],
        [1.3, 0.8, 1.0, 0.4, 0.4, 2, 1],
    ]
)


def matern_draw(
    rng: Rng, n_inputs: int, n_outputs: int, length: float, n_features: int
) -> Function:
    """Each output is a draw from a Matérn 5/2 prior with that length scale."""
    shape = (n_outputs, n_features)
    student_scale = np.sqrt(5 / rng.chisquare(5, size=(*shape, 1)))
    frequencies = rng.standard_normal((*shape, n_inputs)) * student_scale / length
    phases = rng.uniform(0, 2 * np.pi, shape)
    weights = rng.standard_normal(shape) * np.sqrt(2 / n_features)
    return lambda x: (weights * np.cos(np.tensordot(x, frequencies, (1, 2)) + phases)).sum(axis=-1)


def mixed_inputs(x: Array) -> Array:
    """A ZDT-like problem in three reals, two integers and a category.

    The category sets the shape of the trade-off and where the other inputs are best. Each of the
    first three owns a stretch of the front; the fourth owns none.
    """
    design = _DESIGNS[x[:, 5].astype(int)]
    top, drop, power = design[:, :3].T
    distance = (((x[:, 1:5] - design[:, 3:]) / [1, 1, 10, 4]) ** 2).sum(axis=1)
    return np.column_stack([x[:, 0], top - drop * x[:, 0] ** power + distance])


def penicillin(x: Array) -> Array:
    """BoTorch's simulator on plain floats, which is far faster for one point at a time."""
    return np.array([_ferment(*row) for row in x.tolist()])


def _ferment(
    volume: float,
    biomass: float,
    temperature: float,
    glucose: float,
    feed_rate: float,
    feed_glucose: float,
    ph: float,
) -> tuple[float, float, float]:
    """Minus the yield, the CO2 released and the hours taken, by hourly Euler steps."""
    c = Penicillin
    acidity = 10**-ph
    evaporation = c.lambd * math.expm1(5 * (temperature - c.T_o) / (c.T_v - c.T_o))
    birth = c.k_g * math.exp(-c.E_g / (c.R * temperature))
    death = c.k_d * math.exp(-c.E_d / (c.R * temperature))
    peak_growth = c.mu_X / (1 + c.K_1 / acidity + acidity / c.K_2) * (birth - death)

    product = co2 = 0.0
    hours = 0
    while hours < 2500:
        inflow = feed_rate - volume * evaporation
        dilution = inflow / volume
        growth = peak_growth * glucose / (c.K_X * biomass + glucose)
        production = c.mu_p * glucose / (c.K_p + glucose + glucose**2 / c.K_I)
        uptake = (growth / c.Y_xs + production / c.Y_ps + c.m_X) * biomass
        new_biomass = (growth - dilution) * biomass
        new_product = production * biomass - (c.K + dilution) * product

        co2 += c.alpha_1 * new_biomass + c.alpha_2 * biomass + c.alpha_3
        glucose += feed_rate * feed_glucose / volume - uptake - glucose * dilution
        product += new_product
        biomass += new_biomass
        volume += inflow
        hours += 1
        if volume > c.V_max or glucose < 0 or new_product < 1e-11:
            break
    return -product, co2, float(hours)
