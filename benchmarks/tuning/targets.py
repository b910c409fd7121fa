"""Each task's reference point and best hypervolume, HV*, on both scales.

They are stored in ``targets.json``. ``python -m benchmarks.tuning.targets [TASK ...]`` rebuilds it.
"""

import json
import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import moocore
import numpy as np

from benchmarks.fronts.problem import Array
from benchmarks.fronts.targets import NADIR_MARGIN, Target, hypervolume
from benchmarks.tuning.catalogue import TASKS
from benchmarks.tuning.task import Scale

PATH = Path(__file__).with_name("targets.json")

# Some networks make no mistake on a few hundred rows of `car`, and zero has no logarithm.
SMALLEST_ERROR = 1e-3
CORNER_SIZE = 0.01


def scale_of(task: str, scale: str) -> Scale:
    """``scale`` is "log" or "raw"."""
    if scale == "raw":
        return np.asarray
    floor = [SMALLEST_ERROR if TASKS[task].metric_names[0] == "error" else 0, 0]
    return lambda values: np.log10(np.maximum(values, floor))


@cache
def stored_target(task: str, scale: str) -> Target:
    return Target(**json.loads(PATH.read_text())[task][scale])


def compute_target(best: Array, random: Array, scale: Scale) -> Target:
    """Up to 10% past the best front, and no further than a random configuration's median error.

    Two surrogates extrapolate to one corner that is best in both objectives. Such a front has no
    extent, so the front of the random configurations gives it.
    """
    front = moocore.filter_dominated(best)
    is_a_corner = np.allclose(front, front[0], rtol=CORNER_SIZE)
    extent = scale(moocore.filter_dominated(random) if is_a_corner else front)
    reference = extent.max(axis=0) + NADIR_MARGIN * np.ptp(extent, axis=0)
    reference[0] = min(reference[0], np.median(scale(random)[:, 0]))
    return Target(reference.tolist(), hypervolume(scale(front), reference.tolist()))


def main(names: Sequence[str]) -> None:
    stored = json.loads(PATH.read_text()) if names else {}
    for name in names or TASKS:
        best, random = TASKS[name].best_values(), TASKS[name].random_values()
        scales = {scale: scale_of(name, scale) for scale in ("log", "raw")}
        stored[name] = {k: compute_target(best, random, f)._asdict() for k, f in scales.items()}
        print(name, stored[name], flush=True)
    lines = [f"  {json.dumps(name)}: {json.dumps(stored[name])}" for name in TASKS]
    PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(sys.argv[1:])
