"""What a time buys: ``cost``, on a simulated clock and on a real one; and the start-up."""

from collections.abc import Sequence

import numpy as np

from benchmarks.experiments.fronts import heading, title
from benchmarks.problems import catalogue as sets
from benchmarks.problems.base import Array
from benchmarks.runner import MAX_TRIALS, Budget, Record
from benchmarks.scores import Runs, Sample, each, gaps
from benchmarks.tables import Cell, Table, mean, median, ratio

SEEDS, TIME = range(3), Budget(20, "seconds")
MOMENTS = 10, 20
PEERS = {"TPE": 200, "GPSampler": 20}  # and the mean trainings' time that each is given
GROUPS = {
    "All 22 tasks": sets.RECORDED,
    "Tables": sets.TABLES,
    "Surrogates": sets.SURROGATES,
    "Held out": sets.held_out(sets.RECORDED),
}


def _ours(problems: Sequence[str]) -> Runs:
    return Runs(problems, "qPOTS, cost", TIME, SEEDS)


def _others(problems: Sequence[str]) -> dict[str, Runs]:
    peers = {heading(m): Runs(problems, m, Budget(n, "seconds"), SEEDS) for m, n in PEERS.items()}
    return {"qPOTS without `cost`": Runs(problems, "qPOTS", TIME, SEEDS)} | peers


def hours() -> Table:
    rows: Table = [["Gap with `cost`, over that of", "Trainings", *_others([])]]
    for label, names in GROUPS.items():
        for at, shown in zip(MOMENTS, (label, ""), strict=True):
            others = (gaps(runs, at) for runs in _others(names).values())
            rows.append([shown, str(at), *(ratio(gaps(_ours(names), at), o) for o in others)])
    return rows


def hours_tasks() -> Table:
    def row(name: str) -> list[Cell | str]:
        ours, others = _ours([name]), _others([name])
        leads = (ratio(gaps(ours), gaps(runs, TIME.amount), False) for runs in others.values())
        return [title(name), mean(gaps(ours)), *leads, _time_to_match(ours, others["TPE"])]

    leads = (f"Over that of {other}" for other in _others([]))
    return [["", "Gap", *leads, "Trainings that TPE needs"], *map(row, sets.RECORDED)]


def _time_to_match(ours: Runs, peer: Runs) -> Cell:
    """When the geometric mean of the peer's gaps first falls to that of ours."""
    moments = range(1, int(peer.budget.amount) + 1)
    curve = Sample(lambda name, seed: [gaps(peer, t).score(name, seed) for t in moments], [peer])

    def covered(record: Record) -> float:
        """A run that reached the limit on trials shows nothing about later times."""
        return record.trials[-1].spent if len(record.trials) >= MAX_TRIALS else moments[-1]

    def text(own: Array, curves: Array, times: Array) -> str:
        last = int(times.min())
        reached = np.flatnonzero(np.log(curves).mean(axis=(0, 1))[:last] <= np.log(own).mean())
        return str(moments[reached[0]]) if len(reached) else f"{last}+"

    return Cell(text, gaps(ours), curve, each(peer, covered))


def start_up() -> Table:
    plain = Runs(sets.RECORDED, "qPOTS", Budget(60), SEEDS)
    many = plain._replace(budget=Budget(40, "seconds", 16), seeds=range(2))
    flat = plain._replace(method="qPOTS, flat cost", budget=Budget(30))

    def over_tpe(runs: Runs, at: int | None = None) -> Cell:
        return ratio(gaps(runs, at), gaps(runs._replace(method="TPE"), at))

    return [
        ["Gap without `cost`", "Over that of", "Ratio"],
        ["20 trials", "TPE", over_tpe(plain, 20)],
        ["40 trainings, 16 workers", "TPE", over_tpe(many)],
        ["30 trials", "A `cost` that is always 1", ratio(gaps(plain, 30), gaps(flat))],
    ]


def real_clock() -> Table:
    methods = {"`cost=None`": "qPOTS", '`cost="duration"`': "qPOTS, duration"}
    pool = [Runs(["ensemble-timed"], m, Budget(45, "seconds"), range(5)) for m in methods.values()]
    rows: Table = [["", "Trials", "Gap", "Over that without `cost`"]]
    for label, runs in zip(methods, pool, strict=True):
        gap, n_trials = gaps(runs, pool=pool), each(runs, lambda record: len(record.trials))
        lead = ratio(gap, gaps(pool[0], pool=pool)) if runs is not pool[0] else ""
        rows.append([label, median(n_trials, ".0f"), mean(gap), lead])
    return rows
