"""``make bench``: did a change help? It uses no held-out problem, and not the manual's seeds."""

from collections.abc import Sequence
from typing import NamedTuple

from benchmarks.estimates import Estimate, combined, geometric_mean
from benchmarks.experiments.speed import time_shares
from benchmarks.problems import catalogue as sets
from benchmarks.problems.base import Array
from benchmarks.runner import Budget
from benchmarks.scores import Runs, Sample, gaps
from benchmarks.tables import Cell, Source, Table, mean, ratio

FIRST_SEED, SEEDS_APART, OTHER_SEEDS = 100, 100, 50
FALSE_ALARMS = 0.05  # the chance that any verdict on the screen is one
# On a small grid, a run finds the whole front or not by luck. That must not drown the other runs.
LEAST_GAP = 0.03

TIMED = [*sets.TABLES, *sets.SURROGATES]
FRONTS = [*TIMED, *sets.NMT]
CURVES = [*sets.BOOSTING, *sets.LCBENCH, *sets.NMT_CURVES]
CONSTRAINED = ["bnh", "tnk", "osy", "welded-beam", "gp-prior-a", "gp-prior-b"]


class Row(NamedTuple):
    """It keeps to about ``n_runs``, so it takes fewer seeds when there are more problems."""

    problems: Sequence[str]
    budget: Budget
    n_runs: int
    method: str = "qPOTS"
    peer: str = "TPE"
    at: float | None = None
    box: str = "usual"
    inspection: str | None = None


ROWS = {
    "60 trials": Row(FRONTS, Budget(60), 75),
    "20 trials": Row(FRONTS, Budget(60), 75, at=20),
    "One objective, 30 trials": Row(FRONTS, Budget(30), 45, box="first"),
    "Time of 20 trainings": Row(TIMED, Budget(20, "seconds"), 39),
    "Of 40, on 16 workers": Row(TIMED, Budget(40, "seconds", 16), 26),
    "Stopping, steps of 15": Row(
        CURVES, Budget(15, "steps"), 30, "qPOTS, stopping", "TPE, halving", box="wide"
    ),
    "MESMOC+, recommended": Row(TIMED, Budget(25), 26, "MESMOC+", inspection="recommended"),
    "Constrained, 35 trials": Row(CONSTRAINED, Budget(35), 36),
}


def table(new: str, base: str, other_seeds: bool) -> Table:
    """With ``other_seeds`` the new side has its own, to show what chance alone does."""
    rows: Table = [["", "Gap", f"Over {base}'s", "Verdict", "Detects", "Over TPE's"]]
    shift, independent = OTHER_SEEDS * other_seeds, []
    # Rows have seeds of their own, so that one lucky start does not move them all.
    series = list(dict.fromkeys(row._replace(problems=(), at=None) for row in ROWS.values()))
    for label, row in ROWS.items():
        problems = sets.available(sets.tuned_on(row.problems))
        problems = sets.error_alone(problems) if row.box == "first" else problems
        first = FIRST_SEED + SEEDS_APART * series.index(row._replace(problems=(), at=None))
        seeds = range(first, first + max(2, round(row.n_runs / len(problems))))
        old = Runs(problems, row.method, row.budget, seeds, row.inspection, base)
        ours = old._replace(revision=new, seeds=[seed + shift for seed in seeds])
        peer = Runs(problems, row.peer, row.budget, seeds)
        ours, old, peer = (_floored(gaps(runs, row.at, row.box)) for runs in (ours, old, peer))
        rows.append([label, mean(ours, ".3f"), *_against([ours], [old]), ratio(ours, peer)])
        if row.at is None:  # Otherwise it shares its runs with another row.
            independent.append((ours, old))
    rows.append(["All of these", "", *_against(*zip(*independent, strict=True)), ""])
    ours, old = time_shares(new, range(shift, shift + 6)), time_shares(base, range(6))
    rows.append(["Seconds, over GPSampler's", mean(ours, ".3f"), *_against([ours], [old]), ""])
    return rows


def _floored(sample: Sample) -> Sample:
    return sample._replace(score=lambda name, seed: max(sample.score(name, seed), LEAST_GAP))


def _against(ours: Sequence[Source], old: Sequence[Source]) -> list[Cell]:
    level = 1 - FALSE_ALARMS / (len(ROWS) + 2)

    def change(*values: Array) -> Estimate:
        pairs = zip(values[: len(ours)], values[len(ours) :], strict=True)
        return combined([geometric_mean(new / before) for new, before in pairs])

    def detects(*values: Array) -> str:
        return f"{combined([*map(geometric_mean, values)]).detectable(level) - 1:.0%}"

    return [
        Cell(lambda *values: str(change(*values)), *ours, *old),
        Cell(lambda *values: verdict(change(*values), level), *ours, *old),
        Cell(detects, *old),
    ]


def verdict(change: Estimate, level: float) -> str:
    if change.mean == change.error == 0:
        return "identical"
    low, high = change.interval(level)
    return "WORSE" if low > 1 else "BETTER" if high < 1 else "no difference"
