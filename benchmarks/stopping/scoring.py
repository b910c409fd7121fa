"""What a run had found after some epochs. Only trials that had finished by then count."""

from collections.abc import Sequence

import moocore
import numpy as np

from benchmarks.fronts.problem import Array
from benchmarks.fronts.scoring import GAP_FLOOR
from benchmarks.stopping.runs import Training
from benchmarks.tuning.surrogates import n_weights
from benchmarks.tuning.targets import stored_target

# The factor by which each scoring moves the tuning benchmark's reference error. Twenty trials
# seldom get inside its own box, and then every method's gap is 1.
BOXES = {"narrow": 1.0, "wide": 2.0}
SMALLEST = {"max_units": 64, "num_layers": 1}


def finished_within(run: Sequence[Training], n_epochs: float) -> Array:
    """Errors and weights ``(n, 2)``."""
    spent = np.cumsum([len(training.errors) for training in run])
    kept = [t for t, total in zip(run, spent, strict=True) if t.finished and total <= n_epochs]
    return np.array([[t.errors[-1], t.weights] for t in kept]).reshape(-1, 2)


def gap(dataset: str, run: Sequence[Training], n_epochs: float, box: str) -> float:
    """1 - HV/HV*, on the logarithms of error and weights."""
    target = stored_target(f"lcbench-{dataset}-weights", "log")
    widening = np.log10(BOXES[box])
    reference = np.add(target.reference_point, [widening, 0])
    # The best front has a smallest network, which dominates the whole of the added strip.
    strip = widening * (reference[1] - np.log10(n_weights(dataset, SMALLEST)))
    volume = moocore.hypervolume(np.log10(finished_within(run, n_epochs)), ref=reference)
    return max(1 - volume / (target.best_hypervolume + strip), GAP_FLOOR)


def best_error(run: Sequence[Training], n_epochs: float) -> float:
    return float(finished_within(run, n_epochs)[:, 0].min())
