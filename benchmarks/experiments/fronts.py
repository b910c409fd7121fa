"""The fronts that qPOTS finds: on recorded tasks, on synthetic problems, and from a warm start."""

from collections.abc import Sequence

from benchmarks.problems import catalogue as sets
from benchmarks.problems import synthetic
from benchmarks.runner import Budget
from benchmarks.scores import Runs, Sample, regrets
from benchmarks.tables import Cell, Table, mean, ratio

SEEDS = range(5)
FEWER_SEEDS = range(3)
SYNTHETIC = {"n_trials": 40, "seeds": range(2)}
KINDS = {"Tabular benchmarks": sets.TABLES, "Surrogate benchmarks": sets.SURROGATES}
TITLES = {
    "branin-currin": "Branin-Currin",
    "zdt1": "ZDT1, 10 inputs",
    "dtlz2": "DTLZ2, 3 objectives",
    "vehicle-safety": "Vehicle safety",
    "penicillin": "Penicillin",
    "car-side-impact": "Car side impact",
    "truss": "Two-bar truss",
    "welded-beam": "Welded beam",
    "gp-prior-a": "GP prior draw a",
    "gp-prior-b": "GP prior draw b",
    "disc-brake": "Disc brake",
    "mixed": "Mixed inputs",
}


def title(name: str) -> str:
    """Return a problem's label in a table. A held-out task has an asterisk."""
    if name in synthetic.PROBLEMS:
        return TITLES.get(name, name.upper())
    return f"`{name}`" + " *" * (name in sets.HELD_OUT)


def heading(method: str) -> str:
    return f"`{method}`" if method == "GPSampler" else method


def observed(
    problems: Sequence[str],
    method: str,
    n_trials: int = 60,
    seeds: Sequence[int] = SEEDS,
    region: str = "usual",
) -> Sample:
    """Return the regrets of the method's observed fronts."""
    return regrets(Runs(problems, method, Budget(n_trials), seeds), region=region)


def _over_gp(problems: Sequence[str], interval: bool = True) -> Cell:
    """Return a cell with qPOTS's regret over GPSampler's, on synthetic problems."""
    return ratio(*(observed(problems, m, **SYNTHETIC) for m in ("qPOTS", "GPSampler")), interval)


def recommended() -> Table:
    def sample(names: Sequence[str], method: str) -> Sample:
        return regrets(Runs(names, method, Budget(50), range(3), "recommended"))

    methods = "PESMO", "MESMOC+"
    groups = KINDS | {"Held out": sets.held_out(sets.RECORDED), "All": sets.RECORDED}
    return [
        ["Recommended regret over qPOTS's", *methods],
        *(
            [label, *(ratio(sample(names, m), sample(names, "qPOTS")) for m in methods)]
            for label, names in groups.items()
        ),
    ]


def translation() -> Table:
    def row(label: str, names: Sequence[str]) -> list[Cell | str]:
        ours, peer = (observed(names, method, 40) for method in ("qPOTS", "TPE"))
        return [label, mean(ours), mean(peer), ratio(ours, peer)]

    return [
        ["Regret after 40 trials", "qPOTS", "TPE", "Their ratio"],
        *(row(title(name), [name]) for name in sets.NMT),
        row("All", sets.NMT),
    ]


def synthetic_problems() -> Table:
    methods = "qPOTS", "GPSampler", "TPE", "NSGA-II", "Random"
    rows: Table = [["Regret", *map(heading, methods), "qPOTS / `GPSampler`"]]
    for label, names in ("Main", [*synthetic.MAIN]), ("Held-out", [*synthetic.HELD_OUT]):
        for name in names:
            means = (mean(observed([name], method, **SYNTHETIC)) for method in methods)
            rows.append([title(name), *means, _over_gp([name], interval=False)])
        rows.append([f"**{label} problems**", *[""] * len(methods), _over_gp(names)])
    return rows


def botorch() -> Table:
    methods = "qLogNEHVI", "qLogNParEGO", "MES", "JES"
    return [
        ["Regret", *methods],
        *(
            [title(name), *(mean(observed([name], m, **SYNTHETIC)) for m in methods)]
            for name in ("branin-currin", "dtlz1")
        ),
    ]


def warm_starts() -> Table:
    def row(label: str, names: Sequence[str]) -> list[Cell | str]:
        cold = Runs(names, "qPOTS", Budget(60), FEWER_SEEDS)
        warm = cold._replace(method="qPOTS, warm", budget=Budget(30))
        misled = cold._replace(method="qPOTS, reversed")
        others = regrets(cold, at=30), regrets(warm), regrets(misled)
        return [label, *(ratio(other, regrets(cold)) for other in others)]

    header = "30 cold trials", "30 warm trials", "60 trials, reversed source"
    return [
        ["Regret over that of 60 cold trials", *header],
        row("6 pairs that were tuned on", sets.tuned_on(sets.SOURCE_OF)),
        row("9 held-out pairs", sets.held_out(sets.SOURCE_OF)),
        row("All", [*sets.SOURCE_OF]),
    ]
