"""The benchmark's tables, as Markdown."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from benchmarks.fronts.records import Key
from benchmarks.fronts.summary import Column, geometric_mean, overall, ratios
from benchmarks.stopping.runs import SETTINGS, Training
from benchmarks.stopping.scoring import BOXES, best_error, gap
from benchmarks.tuning.surrogates import N_EPOCHS

Runs = Mapping[Key, Sequence[Training]]
Method = tuple[str, str]  # a setting and a sampler

BUDGET = 20 * N_EPOCHS
WHOLE, OURS = ("whole", "qpots"), ("forecast", "qpots")
PEER = ("pareto-halving", "tpe")
PRUNERS = ("median", "halving", "hyperband")


def markdown(runs: Runs) -> str:
    datasets = sorted({key.problem for key in runs})
    parts = ["# Early stopping\n\nGeometric means over seeds, with 95% bootstrap intervals."]
    for box in BOXES:
        parts.append(_table(f"Gap, {box} box", datasets, _gap_rows(runs, box)))
    parts.append(_table("Best error under Optuna's pruners", datasets, _pruner_rows(runs)))
    return "\n\n".join([*parts, *_matching(runs), *_costs(runs)]) + "\n"


def _column(runs: Runs, method: Method, measure: Callable[..., float]) -> Column:
    column: Column = {}
    for key, run in runs.items():
        if (key.setting, key.method) == method:
            column.setdefault(key.problem, {})[key.seed] = measure(key.problem, run)
    return column


def _gaps(runs: Runs, method: Method, n_epochs: int, box: str) -> Column:
    return _column(runs, method, lambda dataset, run: gap(dataset, run, n_epochs, box))


def _gap_rows(runs: Runs, box: str) -> Iterator[tuple[str, Column]]:
    gaps = {method: _gaps(runs, method, BUDGET, box) for method in [WHOLE, OURS, PEER]}
    for (setting, sampler), column in gaps.items():
        yield f"{sampler}, {setting}, 20 trainings", column
    for factor in 2, 3, 4:
        longer = _gaps(runs, WHOLE, factor * BUDGET, box)
        yield f"qpots, whole, {20 * factor} trainings", longer
        yield f"qpots, whole, {20 * factor} / 20 trainings", ratios(longer, gaps[WHOLE])
    for other in WHOLE, PEER:
        yield f"qpots, forecast / {other[1]}, {other[0]}", ratios(gaps[OURS], gaps[other])


def _pruner_rows(runs: Runs) -> Iterator[tuple[str, Column]]:
    for pruner in PRUNERS:
        budget = SETTINGS[pruner].n_trainings * N_EPOCHS
        ours, theirs = (
            _column(runs, (pruner, sampler), lambda _, run, n=budget: best_error(run, n))
            for sampler in ("qpots", "tpe")
        )
        yield f"{pruner}, qpots", ours
        yield f"{pruner}, tpe", theirs
        yield f"{pruner}, qpots / tpe", ratios(ours, theirs)


def _matching(runs: Runs) -> Iterator[str]:
    """When the mean gap with stopping first reaches that of 40 whole trainings."""
    budgets = range(N_EPOCHS, SETTINGS[OURS[0]].n_trainings * N_EPOCHS + 1, N_EPOCHS)
    for box in BOXES:
        goal = _gaps(runs, WHOLE, 2 * BUDGET, box)
        left = {n: ratios(_gaps(runs, OURS, n, box), goal) for n in budgets}
        for dataset in left[budgets[-1]]:
            matched = (n for n in budgets if geometric_mean(left[n][dataset].values()) <= 1)
            epochs = next(matched, f"over {budgets[-1]}")
            yield f"Epochs to match {2 * BUDGET} without stopping, {dataset}, {box} box: {epochs}"


def _costs(runs: Runs) -> Iterator[str]:
    own = [run for key, run in runs.items() if (key.setting, key.method) == OURS]
    if not own:
        return
    within = [
        [
            t
            for t, n in zip(run, np.cumsum([len(t.errors) for t in run]), strict=True)
            if n <= BUDGET
        ]
        for run in own
    ]
    yield (
        f"In {BUDGET} epochs a median run starts {np.median([len(run) for run in within]):.0f} "
        f"trials and finishes {np.median([sum(t.finished for t in run) for run in within]):.0f}."
    )
    first = [1e3 * t.decision_seconds[0] for run in own for t in run]
    later = [1e3 * seconds for run in own for t in run for seconds in t.decision_seconds[1:]]
    for name, costs in ("first, which fits the models", first), ("later", later):
        median, high = np.quantile(costs, [0.5, 0.99])
        yield f"CPU ms of a report and a decision, {name}: median {median:.1f}, 99% {high:.1f}."


def _table(title: str, datasets: Sequence[str], rows: Iterable[tuple[str, Column]]) -> str:
    lines = [["", *datasets, "All"], ["---", *["--:"] * (len(datasets) + 1)]]
    for name, column in rows:
        if column:
            cells = [_cell(column.get(dataset)) for dataset in datasets]
            mean, interval = overall(list(column.values()))
            spread = " ({:.3g} to {:.3g})".format(*interval) if interval else ""
            lines.append([name, *cells, f"{mean:.3g}{spread}"])
    return f"## {title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(by_seed: Mapping[int, float] | None) -> str:
    return f"{geometric_mean(by_seed.values()):.3g} [{len(by_seed)}]" if by_seed else "-"
