"""The report's Markdown. Runs that are missing leave a dash, or drop their row or column."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from benchmarks.fronts.methods import BASELINE, ENTROPY, METHODS
from benchmarks.fronts.records import SETTINGS, Key
from benchmarks.fronts.scoring import GAP_FLOOR, RAW_SUFFIX, Score
from benchmarks.fronts.summary import Column, column, geometric_mean, overall, ratios
from benchmarks.fronts.synthetic import HELD_OUT, LISTED, SYNTHETIC
from benchmarks.fronts.tasks import TASKS

GROUPS = {
    "Main problems": list(LISTED),
    "Held-out problems": list(HELD_OUT),
    "Real tasks": list(TASKS),
    "Real tasks on the raw scale": [task + RAW_SUFFIX for task in TASKS],
}

PREAMBLE = f"""# Fronts found

A gap is 1 - HV/HV* of the noiseless values, floored at {GAP_FLOOR}; lower is better. Cells are
geometric means over seeds. Ratios use the seeds that both methods have. Each table names its usual
number of seeds, and a cell with another number shows it in brackets. An overall ratio covers the
problems in its column, with a 95% bootstrap interval over seeds.
"""


def markdown(scores: Mapping[Key, Score]) -> str:
    parts = [PREAMBLE]
    for group, problems in GROUPS.items():
        for setting in SETTINGS:
            if tables := "".join(_comparison(scores, setting, problems)):
                parts.append(f"## {group}, {setting}\n{tables}")
    if tables := "".join(_entropy_under_noise(scores)):
        parts.append(f"## Entropy search on noisy constrained problems\n{tables}")
    return "\n".join(parts)


def _comparison(
    scores: Mapping[Key, Score], setting: str, problems: Sequence[str]
) -> Iterator[str]:
    for front in ("observed", "recommended"):
        gaps = {method: column(scores, setting, method, front) for method in METHODS}
        yield table(f"Gap of the {front} front", gaps, problems)
        relative = {m: ratios(gaps[m], gaps[BASELINE]) for m in METHODS if m != BASELINE}
        title = f"Gap of the {front} front, as a ratio to {BASELINE}'s"
        yield table(title, relative, problems, with_overall=True)
    if counts := _infeasible(scores, setting, problems):
        yield counts
    seconds = {method: column(scores, setting, method, "cpu_seconds") for method in METHODS}
    yield table("CPU seconds of suggestions in a run, as cached", seconds, problems)


def _infeasible(scores: Mapping[Key, Score], setting: str, problems: Sequence[str]) -> str:
    """Those points add nothing to a hypervolume, so a gap alone would hide them."""
    counts: dict[tuple[str, str], list[bool]] = defaultdict(list)
    for key, score in scores.items():
        if key.setting == setting and key.problem in problems:
            counts[key.problem, key.method] += score.infeasible
    cells = {key: f"{sum(flags)} of {len(flags)}" for key, flags in counts.items() if flags}
    if not cells:
        return ""
    names, methods = (list(dict.fromkeys(each)) for each in zip(*cells, strict=True))
    rows = [[name, *(cells.get((name, method), "-") for method in methods)] for name in names]
    return f"\n### Recommended points that are infeasible\n\n{grid(['Problem', *methods], rows)}"


def _entropy_under_noise(scores: Mapping[Key, Score]) -> Iterator[str]:
    constrained = [name for name, p in SYNTHETIC.items() if len(p.spread) > p.n_objectives]
    for front in ("observed", "recommended"):
        baseline = column(scores, "noisy", BASELINE, front)
        relative = {m: ratios(column(scores, "noisy", m, "recommended"), baseline) for m in ENTROPY}
        title = f"Gap of the recommended front, as a ratio to that of {BASELINE}'s {front} front"
        yield table(title, relative, constrained, with_overall=True)


def table(
    title: str, columns: Mapping[str, Column], problems: Sequence[str], with_overall: bool = False
) -> str:
    columns = {name: cells for name, cells in columns.items() if cells.keys() & set(problems)}
    if not columns:
        return ""
    problems = [p for p in problems if any(p in cells for cells in columns.values())]
    counts = [len(cells[p]) for cells in columns.values() for p in problems if p in cells]
    n_seeds = max(sorted(set(counts), reverse=True), key=counts.count)
    rows = [[p, *(_cell(cells.get(p), n_seeds) for cells in columns.values())] for p in problems]
    if with_overall:
        rows.append(["**Overall**", *(overall_cell(cells, problems) for cells in columns.values())])
    return f"\n### {title} (seeds: {n_seeds})\n\n{grid(['Problem', *columns], rows)}"


def grid(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A Markdown table with names in its first column and figures in the others."""
    rule = ["---", *["--:"] * (len(header) - 1)]
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, rule, *rows])


def _cell(by_seed: Mapping[int, float] | None, usual_seeds: int) -> str:
    if by_seed is None:
        return "-"
    mean = geometric_mean(by_seed.values())
    text = f"{mean:.0f}" if mean >= 100 else f"{mean:.3g}"
    return text if len(by_seed) == usual_seeds else f"{text} [{len(by_seed)}]"


def overall_cell(cells: Column, problems: Sequence[str]) -> str:
    ratio, interval = overall([cells[problem] for problem in problems if problem in cells])
    return f"**{ratio:.2f}**" + (" ({:.2f} to {:.2f})".format(*interval) if interval else "")
