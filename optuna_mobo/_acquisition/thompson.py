"""qPOTS: draw Thompson samples from the posterior, and pick a batch from their Pareto sets.

The default rule picks the member of the sampled Pareto sets that has the highest expected
hypervolume improvement (EHVI). The paper's rule picks the member farthest from the data.

The default rule has two fallbacks:

- While no trial is likely to be feasible, there is no front to improve. Members are then scored by
  their probability of feasibility.
- If no member may be suggested, because no sample has a feasible point or all members have been
  tried, the same score is maximised over the whole region.
"""

from typing import NamedTuple

import numpy as np

from optuna_mobo._acquisition import pareto_samples
from optuna_mobo._acquisition.ehvi import ehvi_score, feasibility_score
from optuna_mobo._acquisition.maximise import N_ELITE, Score, local_moves, maximise, per_cost
from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._domain.region import Region
from optuna_mobo._pareto.archive import ParetoArchive
from optuna_mobo._pareto.reference_point import RegionOfInterest
from optuna_mobo._tensors import Array, Rng

# These sizes were chosen on the wide benchmark, within the time that a suggestion may take.
_N_SAMPLES = {1: 16, 2: 16, 3: 8, 4: 4}  # by objectives, else 2: more make each Pareto set larger
_GENERATIONS = 3  # which spread over the whole of every Pareto set
_REFINEMENTS = 7  # further generations for each pick, around the members that score best
_POPULATION = 96  # new points in each generation
_LARGE_BATCH = 16  # From this size, most picks rest on predicted values and get one refinement.

_MAX_REDRAWS = 3  # of a sample whose Pareto set has no point that may be suggested; by hand


class Settings(NamedTuple):
    """The selection rule and the kind of sample path. Pickles depend on the fields' order."""

    maximin: bool = False
    nystrom: bool = False
    reference: None = None  # Unused, but pickles of format 1 pass three fields.


def thompson_batch(problem: Problem, size: int, settings: Settings, rng: Rng) -> Array:
    """Return ``size`` points ``(size, d)``, from posterior samples' Pareto sets if possible."""
    choose = _maximin_batch if settings.maximin else _ehvi_batch
    return choose(problem, size, settings.nystrom, rng)


def _ehvi_batch(problem: Problem, size: int, nystrom: bool, rng: Rng) -> Array:
    """Return a batch picked by EHVI, each point as if the earlier ones had gone as predicted."""
    problem = problem.on_ehvi_scale()
    n_samples = _N_SAMPLES.get(problem.model.n_objectives, 2)
    samples = pareto_samples.thompson_samples(problem, n_samples, nystrom, rng)
    archive = ParetoArchive(samples, pareto_samples.starting_points(problem, rng))
    for _ in range(_GENERATIONS):
        archive.add(archive.offspring(problem.region.domain, _POPULATION, rng))

    refinements = _REFINEMENTS if size < _LARGE_BATCH else 1
    interest = problem.region_of_interest
    for _ in range(size):
        log_ehvi = _ehvi_or_feasibility(problem.conditioned_on_pending(), interest, rng)
        score = per_cost(log_ehvi, problem.predict_cost)
        pick = _best_member(archive, score, problem.region, refinements, rng)
        problem = problem.with_pending(pick[None])
    return problem.pending[-size:]


def _ehvi_or_feasibility(problem: Problem, interest: RegionOfInterest, rng: Rng) -> Score:
    """Return the log EHVI, or the log probability of feasibility while there is no front."""
    if len(front := problem.front.objectives) == 0:
        return feasibility_score(problem.model)
    reference = interest.search_reference(front, rng)
    return ehvi_score(problem.model, front, reference, problem.floor, rng)


def _best_member(
    archive: ParetoArchive, score: Score, region: Region, refinements: int, rng: Rng
) -> Array:
    """Return the best member, after solving the samples more finely around the best ones.

    The score only chooses the parents. The samples alone decide which offspring become members.
    """

    def score_if_allowed(x: Array) -> Array:
        return np.where(region.penalty(x) == 0, score(x), -np.inf) if len(x) else np.empty(0)

    values = score_if_allowed(archive.x)
    for progress in np.linspace(0, 1, refinements):
        elite = archive.x[np.argsort(-values, kind="stable")[:N_ELITE]]
        moves = local_moves(elite, region, _POPULATION, progress, rng)
        stayed, joined = np.split(archive.add(moves), [len(values)])
        values = np.concatenate([values[stayed], score_if_allowed(moves[joined])])
    values = np.where(archive.is_optimal, values, -np.inf)
    if values.max() > -np.inf:
        return archive.x[values.argmax()]
    return maximise(score, region, archive.x, rng, refinements)[0]


def _maximin_batch(problem: Problem, size: int, nystrom: bool, rng: Rng) -> Array:
    """Return a batch by qPOTS equation 5, with running trials and earlier picks counted as data.

    Once a sample's Pareto set is used up, a new sample is drawn (section 3.4).
    """
    pareto_set = problem.observed[:0]
    for _ in range(size):
        region = problem.region
        for _ in range(_MAX_REDRAWS):
            if len(pareto_set := pareto_set[region.penalty(pareto_set) == 0]):
                break
            pareto_set = _one_pareto_set(problem, nystrom, rng)
        members = region.with_lowest_penalty(pareto_set, rng)
        pick = members[(region.novelty(members) / problem.predict_cost(members)).argmax()]
        problem = problem.with_pending(pick[None])
    return problem.pending[-size:]


def _one_pareto_set(problem: Problem, nystrom: bool, rng: Rng) -> Array:
    """Return a sample's Pareto set, or its least infeasible point, by the paper's own search."""
    from optuna_mobo._pareto.pymoo_search import pymoo_nsga2  # Slow to import.

    population = pareto_samples.solve_sample_paths(
        problem, n_paths=1, size=64, generations=12, rng=rng, nystrom=nystrom, search=pymoo_nsga2
    )
    rows = population.pareto_set(0)
    return population.x[0, rows if len(rows) else [population.violation[0].argmin()]]
