"""Compare the entropy acquisitions with their exact values."""

from typing import NamedTuple

from benchmarks.problems.base import Array
from tests.acquisition import exact_entropy
from tests.acquisition.comparison import comparisons


class Compared(NamedTuple):
    terms: dict[str, tuple[Array, Array]]  # by method: the approximate and the exact terms
    pooled: float


def compare(setting: str, constrained: bool, seed: int) -> Compared:
    case = exact_entropy.make_case(exact_entropy.SETTINGS[setting], constrained, seed)
    return Compared(comparisons(case), case.pooled)
