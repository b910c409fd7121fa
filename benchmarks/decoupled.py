"""Decoupled beside coupled evaluation at equal total cost: ``python -m benchmarks.decoupled``.

Each objective takes a turn as the black box that costs 20 times as much as each of the others.
The budget is that of 30 whole trials, and runs with one seed share their first ten. The gap is that
of the recommended front.
"""

import argparse
import statistics
from collections import Counter
from collections.abc import Sequence
from functools import partial

import optuna
from threadpoolctl import threadpool_limits

from benchmarks.fronts.functions import gp_prior_draw
from benchmarks.fronts.methods import METHODS
from benchmarks.fronts.problem import Params, Synthetic
from benchmarks.fronts.runner import N_RECOMMENDED
from benchmarks.fronts.scoring import gap
from benchmarks.fronts.synthetic import SYNTHETIC
from benchmarks.fronts.targets import Target, compute_target
from optuna_mobo import optimize_decoupled, recommend

PROBLEMS = {
    "unconstrained": gp_prior_draw(seed=2, n_constraints=0),
    "constrained": SYNTHETIC["gp-prior-a"],
}
SAMPLERS = ("pesmo", "mesmoc+")
N_TRIALS = 30
DEAR = 20.0


def output_names(problem: Synthetic) -> tuple[list[str], list[str]]:
    objectives = [f"f{i + 1}" for i in range(problem.n_objectives)]
    return objectives, [f"c{i + 1}" for i in range(len(problem.spread) - len(objectives))]


def suggest(problem: Synthetic, trial: optuna.Trial) -> Params:
    return {name: trial.suggest_float(name, d.low, d.high) for name, d in problem.space.items()}


def new_study(problem: Synthetic, method: str, seed: int) -> optuna.Study:
    directions = ["minimize"] * problem.n_objectives
    return optuna.create_study(directions=directions, sampler=METHODS[method](seed, 1))


def coupled(problem: Synthetic, method: str, seed: int) -> optuna.Study:
    def objective(trial: optuna.Trial) -> list[float]:
        outcome = problem.evaluate(suggest(problem, trial))
        for name, value in zip(output_names(problem)[1], outcome.constraints, strict=True):
            trial.set_constraint(name, value)
        return outcome.values

    study = new_study(problem, method, seed)
    study.optimize(objective, n_trials=N_TRIALS)
    return study


def decoupled(problem: Synthetic, method: str, dear: str | None, seed: int) -> optuna.Study:
    objectives, constraints = output_names(problem)
    names = objectives + constraints

    def black_box(name: str, params: Params) -> float:
        return float(problem.outputs([params])[0, names.index(name)])

    costs = {name: DEAR if name == dear else 1.0 for name in names}
    study = new_study(problem, method, seed)
    optimize_decoupled(
        study,
        partial(suggest, problem),
        {name: partial(black_box, name) for name in objectives},
        {name: partial(black_box, name) for name in constraints},
        costs=costs,
        max_cost=N_TRIALS * sum(costs.values()),
    )
    return study


def median_gap(problem: Synthetic, target: Target, studies: Sequence[optuna.Study]) -> float:
    fronts = (recommend(study, n_points=N_RECOMMENDED) for study in studies)
    truths = ([problem.evaluate(point.params) for point in front] for front in fronts)
    return statistics.median(gap(truth, target) for truth in truths)


def mean_calls(studies: Sequence[optuna.Study]) -> str:
    calls = Counter(name for study in studies for t in study.trials for name in t.user_attrs)
    return ", ".join(f"{name} {count / len(studies):.0f}" for name, count in calls.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    parser.add_argument("--methods", nargs="+", choices=SAMPLERS, default=SAMPLERS)
    parser.add_argument("--seeds", nargs="+", type=int, default=range(5))
    args = parser.parse_args()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    print("| Problem | Sampler | Dear | Coupled | Decoupled | Mean calls |")
    print("|---|---|---|--:|--:|---|")
    for name in args.problems:
        problem = PROBLEMS[name]
        score = partial(median_gap, problem, compute_target(problem))
        for method in args.methods:
            whole = score([coupled(problem, method, seed) for seed in args.seeds])
            for dear in [*output_names(problem)[0], None]:
                studies = [decoupled(problem, method, dear, seed) for seed in args.seeds]
                figures = f"{whole:.4f} | {score(studies):.4f} | {mean_calls(studies)}"
                print(f"| {name} | {method} | {dear or 'none'} | {figures} |", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
