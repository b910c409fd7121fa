"""The entropy acquisitions beside rejection sampling: ``python -m benchmarks.accuracy``."""

import itertools
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from tests.acquisition import exact_entropy as exact
from tests.acquisition.test_entropy import N_PROBLEMS, comparisons, correlations

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "accuracy.png"
Comparison = dict[str, tuple[np.ndarray, np.ndarray]]


def draw(result: Comparison) -> None:
    figure, grid = plt.subplots(2, 3, figsize=(10, 4.6), sharex=True, layout="constrained")
    for row, method in zip(grid, ["PESMO", "MESMOC+"], strict=True):
        titles = ["objective 1", "objective 2", "constraint"]
        for axes, title, ours, truth in zip(row, titles, *result[method], strict=True):
            axes.plot(exact.GRID, truth, "k.", label="rejection sampling")
            axes.plot(exact.GRID, ours, label="approximation")
            axes.set_title(f"{method}, {title}", fontsize=10)
    grid[0, 0].legend(frameon=False)
    figure.supxlabel("input", fontsize=10)
    figure.savefig(PICTURE, dpi=100)


def main() -> None:
    print("| Data | Constraint | Method | Whole | Each term | Worst problem | Peak height |")
    print("|---|---|---|---|---|---|---|")
    for sparse, constrained in itertools.product([False, True], repeat=2):
        results = [comparisons(exact.make_case(s, constrained, sparse)) for s in range(N_PROBLEMS)]
        for method in results[0]:
            table = np.array([correlations(*result[method]) for result in results])
            whole, *terms = (f"{median:.2f}" for median in np.median(table, axis=0))
            peak = np.median([np.divide(*(t.sum(0).max() for t in r[method])) for r in results])
            setting = f"{'5 random' if sparse else '8 spread'} | {'yes' if constrained else 'no'}"
            figures = f"{whole} | {', '.join(terms)} | {table[:, 0].min():.2f} | {peak:.1f}"
            print(f"| {setting} | {method} | {figures} |")
        if constrained and not sparse:  # The picture shows the median problem, not the best.
            order = np.argsort([correlations(*result["PESMO"])[0] for result in results])
            draw(results[order[len(order) // 2]])


if __name__ == "__main__":
    main()
