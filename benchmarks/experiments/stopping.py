"""Early stopping, at equal steps or equal time. Only finished trials are scored."""

from collections.abc import Sequence

import numpy as np

from benchmarks.experiments.fronts import FEWER_SEEDS, title
from benchmarks.methods import PRUNERS
from benchmarks.problems import catalogue as sets
from benchmarks.runner import Budget, Record
from benchmarks.scores import Runs, Sample, observed_front, regrets, score_each
from benchmarks.tables import Cell, Table, mean, median, ratio, share

DATA_SETS = [name.split("-")[1] for name in sets.LCBENCH]


def _runs(problems: Sequence[str], method: str, n_trainings: int) -> Runs:
    return Runs(problems, method, Budget(n_trainings, "steps"), range(7))


def _lowest_error(record: Record) -> float:
    return min(point.values[0] for point in observed_front(record.trials) if point.feasible)


def lcbench() -> Table:
    columns = [([name], "wide") for name in sets.LCBENCH]
    columns += [(sets.LCBENCH, "wide"), (sets.LCBENCH, "usual")]

    def samples(method: str, n_trainings: int = 20) -> list[Sample]:
        return [regrets(_runs(names, method, n_trainings), region=r) for names, r in columns]

    def ratios(other: str) -> list[Cell]:
        pairs = zip(samples("qPOTS, stopping"), samples(other), columns, strict=True)
        return [ratio(ours, theirs, len(names) > 1) for ours, theirs, (names, _) in pairs]

    methods = {
        "qPOTS": samples("qPOTS"),
        "qPOTS with `should_prune`": samples("qPOTS, stopping"),
        "qPOTS, 40 trainings": samples("qPOTS", 40),
        "TPE with successive halving on Pareto ranks": samples("TPE, halving"),
    }
    return [
        ["Regret, wide", *DATA_SETS, "All", "All, narrow"],
        *([label, *(mean(sample, ".3f") for sample in row)] for label, row in methods.items()),
        ["Ratio of stopping to not stopping", *ratios("qPOTS")],
        ["Ratio of stopping to TPE with halving", *ratios("TPE, halving")],
    ]


def real_curves() -> Table:
    def row(label: str, names: Sequence[str]) -> list[Cell | str]:
        runs = [_runs(names, method, 15) for method in ("qPOTS", "qPOTS, stopping", "TPE, halving")]
        whole, ours, peer = (regrets(side, region="wide") for side in runs)
        missed = share(score_each(runs[1], _n_missed))
        return [label, mean(whole), mean(ours), mean(peer), ratio(ours, whole), missed]

    header = ["Regret, wide", "qPOTS", "With `should_prune`", "TPE with halving"]
    return [
        [*header, "Stopping over not stopping", "Stopped wrongly"],
        *(row(title(name), [name]) for name in [*sets.NMT_CURVES, *sets.BOOSTING]),
        row("All", [*sets.NMT_CURVES, *sets.BOOSTING]),
    ]


def _n_missed(record: Record) -> tuple[int, int]:
    """Return how many stopped trials would have beaten the front's loss by 5%, and of how many."""
    front = np.array([point.values for point in observed_front(record.trials)])
    stopped = [trial.truth.values for trial in record.trials if trial.truth and not trial.observed]
    missed = (not (front <= np.multiply(values, [1.05, 1])).all(axis=1).any() for values in stopped)
    return sum(missed), len(stopped)


def pruners() -> Table:
    def cell(pruner: str, names: Sequence[str]) -> Cell:
        runs = (_runs(sets.error_alone(names), f"{m}, {pruner}", 10) for m in ("qPOTS", "TPE"))
        return ratio(*(score_each(side, _lowest_error) for side in runs), len(names) > 1)

    columns = [*([name] for name in sets.LCBENCH), sets.LCBENCH]
    return [
        ["Pruner", *DATA_SETS, "All"],
        *([f"`{pruner}`", *(cell(pruner, names) for names in columns)] for pruner in PRUNERS),
    ]


def network() -> Table:
    whole = Runs(["network-long"], "qPOTS", Budget(90, "seconds"), FEWER_SEEDS)
    sides = {"No pruning": whole, "Pruning": whole._replace(method="qPOTS, stopping")}
    rows: Table = [["qPOTS, 90 CPU seconds", "Trials", "Epochs", "Regret", "Lowest error"]]
    for label, runs in sides.items():
        trials = score_each(runs, lambda record: len(record.trials))
        epochs = score_each(runs, lambda record: sum(len(trial.curve) for trial in record.trials))
        scores = regrets(runs, pool=[*sides.values()]), score_each(runs, _lowest_error)
        rows.append([label, median(trials, ".0f"), median(epochs, ".0f"), *map(median, scores)])
    return rows
