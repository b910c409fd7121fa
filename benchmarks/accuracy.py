"""The entropy acquisitions beside exact answers: ``python -m benchmarks.accuracy``."""

import itertools
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from tests.acquisition import exact_entropy as exact
from tests.acquisition.comparison import comparisons, correlations, peak_height

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "accuracy.png"
PICTURED = "8 spread", "5 random"
N_PROBLEMS = 30
Comparison = dict[str, tuple[np.ndarray, np.ndarray]]


def draw(results: dict[str, Comparison]) -> None:
    figure, grid = plt.subplots(4, 3, figsize=(10, 8), sharex=True, layout="constrained")
    for row, (name, method) in zip(
        grid, itertools.product(results, ["PESMO", "MESMOC+"]), strict=True
    ):
        titles, x = ["objective 1", "objective 2", "constraint"], exact.SETTINGS[name].grid
        for axes, title, ours, truth in zip(row, titles, *results[name][method], strict=True):
            axes.plot(x, truth, "k.", label="exact")
            axes.plot(x, ours, label="approximation")
            axes.set_title(f"{method}, {name}, {title}", fontsize=10)
        row[0].set_ylabel("nats" if method == "PESMO" else "fall in variance")
    grid[0, 0].legend(frameon=False)
    figure.supxlabel("input", fontsize=10)
    figure.savefig(PICTURE, dpi=100)


def figures(pairs: list[tuple[np.ndarray, np.ndarray]]) -> str:
    table = np.array([correlations(*pair) for pair in pairs])
    whole, *terms = (f"{median:.2f}" for median in np.nanmedian(table, axis=0))
    peak = np.median([peak_height(*pair) for pair in pairs])
    return f"{whole} | {', '.join(terms)} | {table[:, 0].min():.2f} | {peak:.1f}"


def main() -> None:
    print("| Data | Constraint | Method | Whole | Each term | Worst | Peak | Pooled |")
    print("|---" * 8 + "|")
    pictured = {}
    for (name, setting), constrained in itertools.product(exact.SETTINGS.items(), [False, True]):
        cases = (exact.make_case(setting, constrained, seed) for seed in range(N_PROBLEMS))
        results, pooled = zip(*((comparisons(case), case.pooled) for case in cases), strict=True)
        for method in results[0]:
            row = f"{name} | {'yes' if constrained else 'no'} | {method}"
            pairs = [result[method] for result in results]
            print(f"| {row} | {figures(pairs)} | {np.mean(pooled):.0%} |", flush=True)
        if constrained and name in PICTURED:  # The picture shows the median problem, not the best.
            order = np.argsort([correlations(*result["PESMO"])[0] for result in results])
            pictured[name] = results[order[len(order) // 2]]
    draw(pictured)


if __name__ == "__main__":
    main()
