"""``make bench``: did a change help? Its main row is the wide benchmark.

No row uses a held-out problem.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from benchmarks import data
from benchmarks.estimates import Estimate, geometric_mean, over_tasks
from benchmarks.experiments.speed import time_ratios
from benchmarks.packages import WORKING_TREE
from benchmarks.problems import catalogue as sets
from benchmarks.problems import synthetic, wide
from benchmarks.problems.base import Array
from benchmarks.runner import Budget
from benchmarks.scores import Runs, regrets
from benchmarks.tables import Cell, Source, Table, mean
from benchmarks.wide.kinds import by_kind
from benchmarks.wide.runs import CHECKPOINTS, Regrets, TaskRuns, source_of

OTHER_SEEDS_OFFSET = 50  # what ``other_seeds`` adds to the new revision's seeds
SYNTHETIC_SEED = 100  # The manual's seeds start from 0.
# The confidence that a verdict needs. It is higher in the other lines, because they are many.
MAIN_LEVEL = 0.95
OTHER_LEVEL = 0.99

CONSTRAINED = [*synthetic.SEVEN, "gp-prior-a", "gp-prior-b"]
UNCONSTRAINED = [name for name in synthetic.MAIN if name not in CONSTRAINED]
# One task from each group that differs only in the second objective.
DISTINCT_FIRST_OBJECTIVES = list({name.split("+")[0]: name for name in wide.TUNING}.values())
# On the other tasks a few settings take most of the time, so a budget covers hundreds of trials.
TIMED = [name for name in wide.TUNING if name.startswith(("HPO", "NASBench201", "lcbench"))]
WITH_SOURCE = [name for name in wide.TUNING if source_of(name)]
CURVES = [*sets.BOOSTING, *sets.LCBENCH, *sets.NMT_CURVES]


class Side(NamedTuple):
    """One side of the comparison: a revision of the package, and its seeds."""

    revision: str
    seed_shift: int = 0

    def seeds(self, count: int, first: int = 0) -> range:
        return range(first + self.seed_shift, first + self.seed_shift + count)


class Line(NamedTuple):
    """One line of the screen."""

    label: str
    scores: Callable[[Side], Source]
    estimate: Callable[[Array], Estimate] = over_tasks
    level: float = OTHER_LEVEL
    peer: Source | None = None  # what to compare with, if not the base


class Row(NamedTuple):
    """What ``--rows`` selects: problems, and the lines that report on those that have data."""

    problems: Sequence[str]
    lines: Callable[[Sequence[str]], Iterator[Line]]
    is_default: bool = True


def _on_tasks(
    runs: TaskRuns, scale: str = "log", checkpoints: Sequence[int | None] = (None,)
) -> Callable[[Side], Regrets]:
    return lambda side: Regrets(
        runs._replace(revision=side.revision, seeds=side.seeds(len(runs.seeds))), scale, checkpoints
    )


def _on_problems(runs: Runs) -> Callable[[Side], Source]:
    def scores(side: Side) -> Source:
        seeds = side.seeds(len(runs.seeds), SYNTHETIC_SEED)
        return regrets(runs._replace(revision=side.revision, seeds=seeds))

    return scores


def _wide(tasks: Sequence[str]) -> Iterator[Line]:
    for scale in "log", "raw":
        scores = _on_tasks(TaskRuns(tasks), scale, CHECKPOINTS)
        level = MAIN_LEVEL if scale == "log" else OTHER_LEVEL
        yield Line(f"Wide, {scale} scale: {len(tasks)} tasks", scores, level=level)
        for kind, some in by_kind(tasks).items():
            yield Line(f"  {len(some)} {kind}", _on_tasks(TaskRuns(some), scale, CHECKPOINTS))
        for count in CHECKPOINTS:
            yield Line(f"  after {count} trials", _on_tasks(TaskRuns(tasks), scale, [count]))


def _synthetic(kind: str, problems: Sequence[str]) -> Iterator[Line]:
    runs = Runs(problems, "qPOTS", Budget(40), range(5))
    yield Line(f"{len(problems)} {kind} problems, 40 trials", _on_problems(runs), geometric_mean)


def _dtlz2(problems: Sequence[str]) -> Iterator[Line]:
    runs = Runs(problems, "qPOTS", Budget(60), range(10))
    yield Line("DTLZ2, 60 trials", _on_problems(runs), geometric_mean)
    tpe = _on_problems(runs._replace(method="TPE"))(Side(WORKING_TREE))
    yield Line("  over TPE's instead", _on_problems(runs), geometric_mean, peer=tpe)


def _entropy(tasks: Sequence[str]) -> Iterator[Line]:
    """Yield two lines for each entropy sampler. Each gets a different third of the tasks."""
    samplers = {"MESMOC+": Budget(30), "PESMO": Budget(30), "PPESMOC, 4": Budget(30, workers=4)}
    for index, (method, budget) in enumerate(samplers.items()):
        runs = TaskRuns(tasks[index :: len(samplers)], method, budget, seeds=[0])
        yield Line(f"{method.split(',')[0]}, 30 trials", _on_tasks(runs))
        yield Line("  recommended", _on_tasks(runs._replace(recommended=True)))


def _one_seed(label: str, method: str, budget: Budget, tasks: Sequence[str]) -> Iterator[Line]:
    yield Line(label, _on_tasks(TaskRuns(tasks, method, budget, seeds=[0])))


def _stopping(problems: Sequence[str]) -> Iterator[Line]:
    runs = Runs(problems, "qPOTS, stopping", Budget(15, "steps"), range(4))
    yield Line("Stopping, steps of 15 trainings", _on_problems(runs), geometric_mean)


def _speed(problems: Sequence[str]) -> Iterator[Line]:
    label = "Seconds, over GPSampler's"
    yield Line(label, lambda side: time_ratios(side.revision, side.seeds(6)), geometric_mean)


ROWS = {
    "wide": Row(wide.TUNING, _wide),
    "unconstrained": Row(UNCONSTRAINED, partial(_synthetic, "unconstrained")),
    "constrained": Row(CONSTRAINED, partial(_synthetic, "constrained")),
    "dtlz2": Row(["dtlz2"], _dtlz2),
    "entropy": Row(wide.TUNING, _entropy),
    "workers": Row(
        wide.TUNING, partial(_one_seed, "16 workers, 48 trials", "qPOTS", Budget(48, workers=16))
    ),
    "cost": Row(
        TIMED,
        partial(_one_seed, "Cost, time of 15 trainings", "qPOTS, cost", Budget(15, "seconds")),
    ),
    "warm": Row(
        WITH_SOURCE, partial(_one_seed, "Warm start, 25 trials", "qPOTS, warm", Budget(25))
    ),
    "single": Row(
        sets.error_alone(DISTINCT_FIRST_OBJECTIVES),
        partial(_one_seed, "One objective, 30 trials", "qPOTS", Budget(30)),
    ),
    "stopping": Row(CURVES, _stopping, is_default=False),
    "speed": Row([], _speed, is_default=False),
}
DEFAULT_ROWS = [name for name, row in ROWS.items() if row.is_default]


def table(new: str, base: str, other_seeds: bool, rows: Sequence[str] = DEFAULT_ROWS) -> Table:
    """Return the table that compares two revisions.

    With ``other_seeds`` the new one has different seeds, which shows the effect of chance alone.
    """
    screen: Table = [["", "Regret", f"Over {base}'s", "Verdict"]]
    for row in map(ROWS.__getitem__, rows):
        if not (problems := data.available(row.problems)) and row.problems:
            continue
        for line in row.lines(problems):
            ours = line.scores(Side(new, OTHER_SEEDS_OFFSET if other_seeds else 0))
            theirs = line.peer or line.scores(Side(base))
            screen.append([line.label, mean(ours, ".3f"), *_against(line, ours, theirs)])
    return screen


def skip_messages(rows: Sequence[str]) -> list[str]:
    problems = (name for row in rows for name in ROWS[row].problems)
    return data.skip_messages(name.removesuffix(", error") for name in problems)


def _against(line: Line, ours: Source, theirs: Source) -> list[Cell]:
    return [
        Cell(lambda a, b: str(line.estimate(a / b)), ours, theirs),
        Cell(lambda a, b: verdict(line.estimate(a / b), line.level), ours, theirs),
    ]


def verdict(change: Estimate, level: float) -> str:
    if change.mean == change.standard_error == 0:
        return "identical"
    low, high = change.interval(level)
    if low > 1:
        return "WORSE"
    return "BETTER" if high < 1 else "no difference"
