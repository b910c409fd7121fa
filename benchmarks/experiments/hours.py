"""Regret in a fixed time with ``cost``, on a simulated and a real clock; and the start-up."""

from collections.abc import Sequence

import numpy as np

from benchmarks.experiments.fronts import heading, title
from benchmarks.problems import catalogue as sets
from benchmarks.problems.base import Array
from benchmarks.runner import MAX_TRIALS, Budget, Record
from benchmarks.scores import Runs, Sample, regrets, score_each
from benchmarks.tables import Cell, Table, mean, median, ratio

SEEDS = range(3)
TIME = Budget(20, "seconds")  # that of 20 mean trainings
CHECKPOINTS = 10, 20  # in mean trainings
PEERS = {"TPE": 200, "GPSampler": 20}  # each one's budget, in mean trainings
GROUPS = {
    "All 22 tasks": sets.RECORDED,
    "Tabular benchmarks": sets.TABLES,
    "Surrogate benchmarks": sets.SURROGATES,
    "Held out": sets.held_out(sets.RECORDED),
}


def _ours(problems: Sequence[str]) -> Runs:
    return Runs(problems, "qPOTS, cost", TIME, SEEDS)


def _others(problems: Sequence[str]) -> dict[str, Runs]:
    peers = {heading(m): Runs(problems, m, Budget(n, "seconds"), SEEDS) for m, n in PEERS.items()}
    return {"qPOTS without `cost`": Runs(problems, "qPOTS", TIME, SEEDS)} | peers


def hours() -> Table:
    rows: Table = [["Regret with `cost`, over that of", "Trainings", *_others([])]]
    for label, names in GROUPS.items():
        for at, shown in zip(CHECKPOINTS, (label, ""), strict=True):
            others = (regrets(runs, at) for runs in _others(names).values())
            rows.append([shown, str(at), *(ratio(regrets(_ours(names), at), o) for o in others)])
    return rows


def hours_tasks() -> Table:
    def row(name: str) -> list[Cell | str]:
        ours, others = _ours([name]), _others([name])
        final = regrets(ours)
        ratios = (ratio(final, regrets(runs, TIME.amount), False) for runs in others.values())
        return [title(name), mean(final), *ratios, _time_to_match(ours, others["TPE"])]

    ratios = (f"Over that of {other}" for other in _others([]))
    return [["", "Regret", *ratios, "Trainings that TPE needs"], *map(row, sets.RECORDED)]


def _time_to_match(ours: Runs, peer: Runs) -> Cell:
    """Return a cell with the time at which the peer's mean regret first falls to our final one."""
    times = range(1, int(peer.budget.amount) + 1)
    curve = Sample(lambda name, seed: [regrets(peer, t).score(name, seed) for t in times], [peer])

    def valid_until(record: Record) -> float:
        """Return the last time that the run covers, which is early if it hit ``MAX_TRIALS``."""
        return record.trials[-1].spent if len(record.trials) >= MAX_TRIALS else times[-1]

    def text(our_regrets: Array, curves: Array, valid_times: Array) -> str:
        last = int(valid_times.min())
        peer_curve = np.log(curves).mean(axis=(0, 1))[:last]
        reached = np.flatnonzero(peer_curve <= np.log(our_regrets).mean())
        return str(times[reached[0]]) if len(reached) else f"{last}+"

    return Cell(text, regrets(ours), curve, score_each(peer, valid_until))


def start_up() -> Table:
    plain = Runs(sets.RECORDED, "qPOTS", Budget(60), SEEDS)
    many = plain._replace(budget=Budget(40, "seconds", 16), seeds=range(2))
    flat = plain._replace(method="qPOTS, flat cost", budget=Budget(30))

    def over_tpe(runs: Runs, at: int | None = None) -> Cell:
        return ratio(regrets(runs, at), regrets(runs._replace(method="TPE"), at))

    return [
        ["Regret without `cost`", "Over that of", "Ratio"],
        ["20 trials", "TPE", over_tpe(plain, 20)],
        ["40 trainings, 16 workers", "TPE", over_tpe(many)],
        ["30 trials", "A `cost` that is always 1", ratio(regrets(plain, 30), regrets(flat))],
    ]


def real_clock() -> Table:
    methods = {"`cost=None`": "qPOTS", '`cost="duration"`': "qPOTS, duration"}
    pool = [Runs(["ensemble-timed"], m, Budget(45, "seconds"), range(5)) for m in methods.values()]
    rows: Table = [["", "Trials", "Regret", "Over that without `cost`"]]
    for label, runs in zip(methods, pool, strict=True):
        sample = regrets(runs, pool=pool)
        n_trials = score_each(runs, lambda record: len(record.trials))
        relative = ratio(sample, regrets(pool[0], pool=pool)) if runs is not pool[0] else ""
        rows.append([label, median(n_trials, ".0f"), mean(sample), relative])
    return rows
