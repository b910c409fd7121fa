"""Expectation propagation against rejection sampling and a textbook version; and its failures."""

from dataclasses import replace

import numpy as np
import optuna
import pytest
import torch
from optuna.samplers import RandomSampler
from scipy import stats
from scipy.linalg import block_diag
from scipy.spatial import KDTree

from benchmarks.methods import METHODS
from benchmarks.runner import Budget, run
from optuna_mobo import MOBOWarning, PESMOSampler
from optuna_mobo._acquisition import ep
from optuna_mobo._acquisition.entropy_search import Sampling, pesmo_acquisition, sample_pareto_sets
from optuna_mobo._acquisition.moments import exclude_orthant
from optuna_mobo._acquisition.pareto_samples import ParetoSamples
from optuna_mobo._acquisition.ppesmoc import ppesmoc_batch
from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._domain.axes import Numeric
from optuna_mobo._domain.domain import Domain
from optuna_mobo._domain.region import Region
from tests.studies import seeds
from tests.surrogates import exact_posterior, known_surrogate, tensor

LENGTHSCALE, NOISE, N_DRAWS = 0.3, 0.05, 200_000


def column(values):
    return np.array(values, dtype=float)[:, None]


def problem_of(x, y, noise=NOISE):
    x, y = column(x), np.array(y, dtype=float)
    model, nothing = known_surrogate(x, y, 2, LENGTHSCALE, noise), np.empty((0, 1))
    region = Region(Domain((Numeric(0, 1),)), KDTree(x), nothing)
    waiting = np.empty((0, y.shape[1]), bool)
    return Problem(model, region, x, np.ones(len(x), bool), np.full(2, -np.inf), nothing, waiting)


def fronts_of(*sets):
    x = tensor([column(points) for points in sets])
    return ParetoSamples(
        x, torch.zeros(len(x), 2, x.shape[1]), torch.ones(x.shape[:2], dtype=torch.bool)
    )


def accepted(x, y, pareto, others):
    """Return draws (draws, outputs, points) in which `pareto` is feasible and undominated."""
    at, rng = column([*pareto, *others]), np.random.default_rng(0)
    moments = [exact_posterior(column(x), v, at, LENGTHSCALE, NOISE) for v in np.transpose(y)]
    draws = np.stack([rng.multivariate_normal(*pair, N_DRAWS) for pair in moments], axis=1)
    for i in range(len(pareto)):
        feasible = (draws[:, 2:] <= 0).all(1)
        dominated = ((draws[:, :2] < draws[:, :2, i, None]).all(1) & feasible).any(-1)
        draws = draws[feasible[:, i] & ~dominated]
    return draws


def conditioned(x, y, pareto):
    """Return the means and standard deviations (outputs, points) at the Pareto points."""
    conditioned = pesmo_acquisition(problem_of(x, y), fronts_of(pareto)).conditioned
    return conditioned.mean[0].numpy(), conditioned.covariance[0].diagonal(
        dim1=-2, dim2=-1
    ).sqrt().numpy()


def test_one_observation_is_conditioned_on_exactly():
    """Up to the 2% of a deviation at which sweeps stop, and 1% of sampling error."""
    x, y, pareto = [0.2], [[-0.6, -0.6]], [0.7]
    draws = accepted(x, y, pareto, x)[..., :1]
    error = np.subtract(conditioned(x, y, pareto), (draws.mean(0), draws.std(0)))
    assert np.abs(error / draws.std(0)).max() < 0.03


def textbook_ep(x, y, pareto):
    """One factor at a time, on one dense normal over two objectives and a constraint."""
    at = column([*pareto, *x])
    moments = [exact_posterior(column(x), v, at, LENGTHSCALE, NOISE) for v in np.transpose(y)]
    precision = np.linalg.inv(block_diag(*(covariance for _, covariance in moments)))
    precision_mean = precision @ np.concatenate([mean for mean, _ in moments])
    first, second, constraint = np.eye(3 * len(at)).reshape(3, len(at), -1)
    # Each factor forbids that all of its rows give positive numbers.
    factors = [
        np.array([first[i] - first[j], second[i] - second[j], -constraint[j]])
        if i != j
        else constraint[[i]]
        for i in range(len(pareto))
        for j in range(len(at))
    ]
    sites = [(0, 0)] * len(factors)
    for number, rows in [*enumerate(factors)] * 30:
        precision, precision_mean = precision - sites[number][0], precision_mean - sites[number][1]
        covariance = np.linalg.inv(precision)
        m, v = rows @ covariance @ precision_mean, np.diag(rows @ covariance @ rows.T)
        forbidden = stats.norm.sf(0, m, np.sqrt(v)).prod()
        a = m / np.sqrt(v)
        hazard = np.exp(stats.norm.logpdf(a) - stats.norm.logcdf(a))
        mean = (m - forbidden * (m + np.sqrt(v) * hazard)) / (1 - forbidden)
        square = (v + m**2 - forbidden * (v + m**2 + m * np.sqrt(v) * hazard)) / (1 - forbidden)
        variance = np.minimum(square - mean**2, v)
        sites[number] = rows.T * (1 / variance - 1 / v) @ rows, (mean / variance - m / v) @ rows
        precision, precision_mean = precision + sites[number][0], precision_mean + sites[number][1]
    covariance = np.linalg.inv(precision)
    return np.reshape([covariance @ precision_mean, np.diag(covariance) ** 0.5], (2, 3, -1))[
        ..., : len(pareto)
    ]


def test_many_factors_reach_the_fixed_point_of_textbook_ep(monkeypatch):
    y = [[-0.5, 0.4, -0.3], [0.0, -0.2, -0.4], [0.6, -0.6, 0.3]]
    case = [0.1, 0.5, 0.9], y, [0.0, 0.3, 0.7]
    monkeypatch.setattr(ep, "_TOLERANCE", 1e-4)
    np.testing.assert_allclose(conditioned(*case), textbook_ep(*case), atol=1e-3)


def test_a_candidates_own_factor_is_conditioned_on_exactly():
    """With no observation, the candidate's factor is the only one."""
    x, y, pareto, candidate = [0.0], [[0.0, 0.0]], 0.1, 0.9
    problem = replace(problem_of(x, y), observed=column([]))
    terms = pesmo_acquisition(problem, fronts_of([pareto]))(tensor([[candidate]]))
    before = exact_posterior(column(x), np.zeros(1), column([candidate]), LENGTHSCALE, NOISE)[1]
    after = accepted(x, y, [pareto], [candidate])[..., 1].var(0)
    expected = np.log((before.item() + NOISE) / (after + NOISE)) / 2
    error = 4 * np.sqrt(2 / N_DRAWS) / 2
    assert expected.min() > 2 * error
    np.testing.assert_allclose(terms[:, 0], expected, atol=error)


@pytest.mark.parametrize("variance", [1.0, ep.JITTER, ep.JITTER / 100])
def test_a_site_gives_the_moments_of_its_soft_factor_and_can_be_taken_out_again(variance):
    mean, cavity_variance = tensor([0.5 * np.sqrt(variance + ep.JITTER)]), tensor([variance])
    sites = ep.matching_sites(
        mean, cavity_variance, exclude_orthant(mean, cavity_variance + ep.JITTER, 0)
    )
    new_variance = 1 / (1 / cavity_variance + sites.precision)
    new_mean = new_variance * (mean / cavity_variance + sites.precision_mean)

    u = mean + cavity_variance.sqrt() * torch.linspace(-8, 8, 4001, dtype=torch.float64)
    weights = (-((u - mean) ** 2) / cavity_variance / 2).exp() * torch.special.ndtr(
        -u / ep.JITTER**0.5
    )
    tilted_mean = np.average(u, weights=weights)
    assert float(new_mean) == pytest.approx(tilted_mean, abs=5e-3 * variance**0.5)
    tilted_variance = np.average((u - tilted_mean) ** 2, weights=weights)
    assert float(new_variance) == pytest.approx(tilted_variance, rel=5e-3, abs=0)
    restored = torch.cat(ep.cavities(new_mean, new_variance, sites))
    torch.testing.assert_close(restored, torch.cat([mean, cavity_variance]), rtol=1e-9, atol=0)


@pytest.mark.filterwarnings("error::optuna_mobo.MOBOWarning")
@pytest.mark.parametrize("name", ["tnk", "bnh"])
def test_every_run_converges_where_outputs_are_known_to_many_digits(name):
    assert len(run(name, METHODS["PESMO"], Budget(22), seed=0).trials) == 22


@pytest.mark.filterwarnings("error::optuna_mobo.MOBOWarning")
@pytest.mark.parametrize("n_trials", [1, 2])
@pytest.mark.parametrize("seed", seeds(10, 60))
def test_it_converges_where_the_model_knows_next_to_nothing(n_trials, seed):
    rng, space = np.random.default_rng(seed), {"x": optuna.distributions.FloatDistribution(0, 1)}
    study = optuna.create_study(directions=["minimize"] * 2, sampler=RandomSampler(seed))
    for _ in range(n_trials):
        study.tell(study.ask(space), rng.random(2).tolist())
    study.sampler = PESMOSampler(seed=seed, n_startup_trials=1)
    assert 0 <= study.ask(space).params["x"] <= 1


def test_a_set_that_does_not_converge_is_conditioned_on_its_first_half(monkeypatch):
    x, y = [0.1, 0.5, 0.9], [[-0.5, 0.4, -0.3], [0.0, -0.2, -0.4], [0.6, -0.6, 0.3]]
    fit_sites = ep._fit_sites

    def only_small_sets(model, graph):
        sites, converged = fit_sites(model, graph)
        return sites, converged & (graph.valid.sum() <= 2)

    monkeypatch.setattr(ep, "_fit_sites", only_small_sets)
    monkeypatch.setattr(ep, "_TOLERANCE", 1e-4)
    moments = np.array(conditioned(x, y, [0.0, 0.3, 0.6, 0.7]))
    np.testing.assert_allclose(moments[..., :2], textbook_ep(x, y, [0.0, 0.3]), atol=1e-3)


def test_an_impossible_sample_is_left_out_with_a_warning():
    """The second set claims that a point is feasible which is 30 deviations from being so."""
    problem = problem_of([0.1, 0.9], [[0, 0, -1], [0, 0, 3]], noise=0.01)
    with pytest.warns(MOBOWarning, match="did not converge"):
        both = pesmo_acquisition(problem, fronts_of([0.2], [0.9]))
    x = tensor(column([0.0, 0.3, 0.8]))
    torch.testing.assert_close(both(x), pesmo_acquisition(problem, fronts_of([0.2]))(x))


def test_sampled_points_that_cannot_be_feasible_are_dropped(monkeypatch):
    problem = problem_of([0.1, 0.9], [[0, 0, -1], [0, 0, 3]], noise=0.01)
    strayed = fronts_of([0.2, 0.9])
    monkeypatch.setattr("optuna_mobo._acquisition.entropy_search.thin_fronts", lambda *_: strayed)
    _, fronts = sample_pareto_sets(problem, Sampling(1, 2), np.random.default_rng(0))
    assert fronts.valid.tolist() == [[True, False]]


def test_a_sampler_says_so_if_no_sample_converges(monkeypatch):
    monkeypatch.setattr(ep, "_MAX_SWEEPS", 0)
    sampler = PESMOSampler(seed=0, n_startup_trials=3)
    study = optuna.create_study(directions=["minimize"] * 2, sampler=sampler)
    with pytest.warns(MOBOWarning, match="converged on no Pareto sample"):
        study.optimize(lambda t: np.sin(np.array([9, 14]) * t.suggest_float("x", 0, 1)).tolist(), 4)


def test_an_observation_that_surely_beats_a_sampled_point_is_no_evidence():
    problem = problem_of([0.1, 0.9], [[-1, -1], [1, 1]], noise=1e-4)
    assert not pesmo_acquisition(problem, fronts_of([0.9])).conditioned.mean_weights.any()


@pytest.mark.parametrize("reason", ["forbidden", "fixed"])
def test_observations_outside_the_searched_region_get_no_factors(reason):
    problem, fronts = problem_of([0.2], [[-0.6, -0.6]]), fronts_of([0.7])
    change = {
        "forbidden": {"forbidden": lambda x: (0.5 - x[:, 0]).clip(0)},
        "fixed": {"domain": Domain((Numeric(0, 1),), fixed={0: 0.7})},
    }
    outside = replace(problem, region=replace(problem.region, **change[reason]))
    assert pesmo_acquisition(problem, fronts).conditioned.mean_weights.any()
    assert not pesmo_acquisition(outside, fronts).conditioned.mean_weights.any()


def test_gradient_ascent_improves_on_the_candidates_of_a_batch():
    problem = problem_of([0.0, 0.5, 1.0], [[-0.5, 0.5], [0, 0], [0.5, -0.5]])
    entropy, pool = pesmo_acquisition(problem, fronts_of([0.04, 0.46, 0.96])), column([0.12, 0.62])
    batch = ppesmoc_batch(problem, entropy, pool, 2, np.random.default_rng(0))

    def value(points):
        return float(entropy.joint(tensor(points)).sum())

    grid = np.linspace(0.05, 0.45, 9)
    best = max(value(column([a, b + 0.5])) for a in grid for b in grid)
    assert value(pool) < 0.8 * best
    assert value(batch) > 0.97 * best
