"""The fast Pareto search against pymoo, and EHVI against moocore."""

import moocore
import numpy as np
import pytest
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from optuna_mobo._acquisition.ehvi import ehvi_score, exact_ehvi, scalarised_ehvi
from optuna_mobo._domain.axes import Numeric
from optuna_mobo._domain.domain import Domain
from optuna_mobo._models.predictive import Predictive
from optuna_mobo._pareto.archive import ParetoArchive
from optuna_mobo._pareto.box_decomposition import non_dominated_boxes
from optuna_mobo._pareto.nsga2 import nsga2
from optuna_mobo._pareto.pymoo_search import pymoo_nsga2
from optuna_mobo._pareto.subsets import spread_subset
from tests.surrogates import exact_posterior, known_surrogate, no_warp, wavy_data

PROBLEMS = {
    "zdt1": (get_problem("zdt1", n_var=8), [1.1, 2.0]),
    "zdt3": (get_problem("zdt3", n_var=5), [1.1, 2.0]),
    "dtlz2": (get_problem("dtlz2", n_var=6), [1.1, 1.1, 1.1]),
    "osy": (get_problem("osy"), [0.0, 80.0]),
    "tnk": (get_problem("tnk"), [1.2, 1.2]),
}


def searched_hypervolume(search, problem, reference, seed):
    def evaluate(x):
        inputs = problem.xl + x[0] * (problem.xu - problem.xl)
        objectives, constraints = problem.evaluate(inputs, return_values_of=["F", "G"])
        return objectives[None], constraints.clip(min=0).sum(1)[None]

    domain, rng = Domain((Numeric(0, 1),) * problem.n_var), np.random.default_rng(seed)
    population = search(evaluate, domain, domain.sample(64, rng)[None], 64, 30, rng)
    return moocore.hypervolume(population.objectives[0, population.pareto_set(0)], ref=reference)


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_fast_search_reaches_the_hypervolume_of_pymoos_nsga2(name):
    problem, reference = PROBLEMS[name]
    ours = [searched_hypervolume(nsga2, problem, reference, seed) for seed in range(5)]
    runs = [minimize(problem, NSGA2(64), ("n_gen", 31), seed=seed) for seed in range(5)]
    theirs = [moocore.hypervolume(result.F, ref=reference) for result in runs]
    standard_error = np.sqrt((np.var(ours, ddof=1) + np.var(theirs, ddof=1)) / 5)
    assert np.mean(ours) > np.mean(theirs) - 2 * standard_error


def test_the_pymoo_route_solves_a_constrained_problem():
    problem, reference = PROBLEMS["tnk"]
    library = searched_hypervolume(pymoo_nsga2, problem, reference, 0)
    assert library == pytest.approx(searched_hypervolume(nsga2, problem, reference, 0), rel=0.05)


def sphere_front(n, k, rng):
    front = np.abs(rng.standard_normal((n, k)))
    return front / np.linalg.norm(front, axis=1, keepdims=True)


@pytest.mark.parametrize("k", [2, 3, 4])
@pytest.mark.parametrize("decimals", [1, 8])
def test_boxes_fill_exactly_what_the_front_leaves(k, decimals):
    front = sphere_front(15, k, np.random.default_rng(k)).round(decimals)  # Ties, when coarse.
    reference = np.full(k, 0.95)
    levels, lower, upper = non_dominated_boxes(front, reference, 10_000)
    levels = levels.clip(min=0)
    volume = (levels[np.arange(k), upper] - levels[np.arange(k), lower]).prod(1).sum()
    assert volume == pytest.approx(0.95**k - moocore.hypervolume(front, ref=reference))


def simulated_improvements(front, reference, mean, std, n, rng, floor):
    base = moocore.hypervolume(front, ref=reference)
    draws = rng.normal(mean, std, (n, len(mean))).clip(min=floor)
    return np.array([moocore.hypervolume([*front, y], ref=reference) - base for y in draws])


def normal(mean, std):
    mean, std = np.broadcast_arrays(np.atleast_2d(mean), std)
    return Predictive(mean, std, no_warp(mean.shape[1]), mean.shape[1])


@pytest.mark.parametrize("floor", [-np.inf, 0.0])
@pytest.mark.parametrize("k", [2, 3, 4])
def test_ehvi_agrees_with_simulation(k, floor):
    rng = np.random.default_rng(k)
    front, reference = sphere_front(8, k, rng), np.full(k, 1.1)
    mean, std = sphere_front(1, k, rng)[0] * (np.arange(k) > 0), rng.uniform(0.1, 0.3, k)
    ehvi = exact_ehvi(non_dominated_boxes(front, reference, 999), np.ones(k), np.full(k, floor))
    simulated = simulated_improvements(front, reference, mean, std, 3000, rng, floor)
    assert abs(ehvi(normal(mean, std))[0] - simulated.mean()) < 4 * simulated.std() / np.sqrt(3000)


def test_scalarised_ehvi_ranks_points_as_simulation_does_with_six_objectives():
    rng = np.random.default_rng(0)
    front, reference = sphere_front(8, 6, rng), np.full(6, 1.1)
    means = sphere_front(20, 6, rng) * rng.uniform(0.6, 1.3, (20, 1))
    ehvi = scalarised_ehvi(front, reference, reference, np.zeros(6), rng)
    simulated = [
        simulated_improvements(front, reference, m, 0.1, 200, rng, 0).mean() for m in means
    ]
    assert np.corrcoef(ehvi(normal(means, 0.1)), simulated)[0, 1] > 0.9


def test_the_score_of_one_constrained_objective_agrees_with_simulation():
    x, y = wavy_data(n=8, gaps=False)
    y = np.column_stack([y[:, 1], x[:, 1] - 0.5])
    rng = np.random.default_rng(1)
    at = rng.random((5, 3))
    objective, constraint = (
        rng.multivariate_normal(*exact_posterior(x, column, at, 0.4, 0.01), 20_000)
        for column in y.T
    )
    simulated = (0.5 - objective).clip(min=0) * (constraint <= 0)
    model, front = known_surrogate(x, y, 1, 0.4, 0.01), np.array([[0.5]])
    ours = np.exp(ehvi_score(model, front, np.array([1.5]), np.array([-np.inf]), rng)(at))
    np.testing.assert_allclose(
        ours, simulated.mean(0), atol=4 * simulated.std(0).max() / 20_000**0.5
    )


def test_an_archive_holds_each_problems_pareto_set_among_all_the_points_it_was_given():
    def evaluate(x):
        objectives = np.stack([x[:, :2], x[:, 1:], -x[:, :2]])
        return objectives, np.stack([0 * x[:, 0], (0.5 - x[:, 0]).clip(min=0), 1 + x[:, 2]])

    x = np.random.default_rng(0).random((300, 3))
    archive = ParetoArchive(evaluate, x[:100])
    archive.add(x[100:200])
    archive.add(x[200:])
    expected = set()
    for objectives, violation in zip(*evaluate(x), strict=True):
        for row in np.flatnonzero(violation == 0):
            if not (objectives[violation == 0] < objectives[row]).all(axis=1).any():
                expected.add(tuple(x[row]))
    assert set(map(tuple, archive.x[archive.is_optimal])) == expected


def test_a_subset_takes_the_ends_first_and_then_the_widest_gaps():
    line = np.linspace(0, 1, 101)
    subset = spread_subset(np.stack([line, 1000 * (1 - line)], axis=1), 5)
    assert list(subset[:3]) == [0, 100, 50]
    assert sorted(subset[3:]) == [25, 75]
