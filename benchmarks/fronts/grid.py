"""Which runs make up the benchmark, most informative first."""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import NamedTuple

from benchmarks.fronts.methods import BASELINE, BOTORCH, CHEAP, ENTROPY
from benchmarks.fronts.records import SETTINGS, Key
from benchmarks.fronts.synthetic import HELD_OUT, LISTED, SYNTHETIC
from benchmarks.fronts.tasks import default_tasks

SEEDS = range(5)

EVERYWHERE = ("qpots", BASELINE, *CHEAP)
SLOWER = ("qpots-maximin", *ENTROPY)
NOISY_PROBLEMS = ("bnh", "srn", "tnk", "osy", "branin-currin")
BATCH_PROBLEMS = ("branin-currin", "zdt1", "bnh")
BOTORCH_PROBLEMS = ("branin-currin", "dtlz1")


class Block(NamedTuple):
    problems: Iterable[str]
    settings: Iterable[str]
    methods: Iterable[str]


def default_blocks() -> list[Block]:
    return [
        Block(LISTED, ["noiseless"], EVERYWHERE),
        Block(NOISY_PROBLEMS, ["noisy"], EVERYWHERE + SLOWER),
        Block(default_tasks(), ["noiseless"], EVERYWHERE),
        Block(HELD_OUT, ["noiseless"], EVERYWHERE),
        Block(NOISY_PROBLEMS, ["noiseless"], SLOWER),
        Block(BATCH_PROBLEMS, ["batch"], EVERYWHERE + SLOWER),
        Block(["bnh"], ["noisy-batch"], EVERYWHERE + SLOWER),
        Block(BOTORCH_PROBLEMS, ["noiseless"], BOTORCH),
    ]


SHORT_BLOCKS = [Block(["branin-currin", "bnh"], ["noiseless"], EVERYWHERE)]
SHORT_SEEDS = range(2)


def expand(blocks: Iterable[Block], seeds: Sequence[int]) -> list[Key]:
    """Block by block and seed by seed, so that an interrupted block is still balanced."""
    return [
        Key(problem, setting, method, seed)
        for block in blocks
        for seed, problem, setting, method in product(seeds, *block)
        if problem in SYNTHETIC or not SETTINGS[setting].noisy
    ]


def restrict(
    keys: Iterable[Key],
    problems: Sequence[str] | None,
    settings: Sequence[str] | None,
    methods: Sequence[str] | None,
) -> list[Key]:
    """The keys that pass every filter. ``None`` passes everything."""
    return [
        key
        for key in keys
        if (problems is None or key.problem in problems)
        and (settings is None or key.setting in settings)
        and (methods is None or key.method in methods)
    ]
