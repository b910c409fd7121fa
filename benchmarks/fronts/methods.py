"""Every method, by name, as a function from a seed and a batch size to a sampler."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

from optuna.samplers import BaseSampler, GPSampler, NSGAIISampler, RandomSampler, TPESampler

from benchmarks.fronts import botorch_peers
from benchmarks.fronts.botorch_peers import BoTorchSampler

Method = Callable[[int, int], BaseSampler]

# Optuna's default of 50 would leave 60 trials with hardly a second generation.
NSGA2_POPULATION = 10


def _ours(class_name: str, *, takes_batch_size: bool = False, **options: Any) -> Method:
    """Looks the class up late, so that running the peers does not depend on the package."""

    def build(seed: int, batch: int) -> BaseSampler:
        batching = {"batch_size": batch} if takes_batch_size and batch > 1 else {}
        return getattr(import_module("optuna_mobo"), class_name)(seed=seed, **batching, **options)

    return build


METHODS: dict[str, Method] = {
    "qpots": _ours("QPOTSSampler", takes_batch_size=True),
    "qpots-maximin": _ours("QPOTSSampler", takes_batch_size=True, selection="maximin"),
    "pesmo": _ours("PESMOSampler"),
    "ppesmoc": _ours("PPESMOCSampler", takes_batch_size=True),
    "mesmoc+": _ours("MESMOCPlusSampler"),
    "mesmoc+log": _ours("MESMOCPlusSampler", log_variance=True),
    "gp": lambda seed, _: GPSampler(seed=seed),
    "tpe": lambda seed, _: TPESampler(seed=seed),
    "nsga2": lambda seed, _: NSGAIISampler(seed=seed, population_size=NSGA2_POPULATION),
    "random": lambda seed, _: RandomSampler(seed=seed),
    "botorch-nehvi": lambda seed, _: BoTorchSampler(botorch_peers.nehvi, seed),
    "botorch-nparego": lambda seed, _: BoTorchSampler(botorch_peers.nparego, seed),
    "botorch-mes": lambda seed, _: BoTorchSampler(botorch_peers.mes, seed),
    "botorch-jes": lambda seed, _: BoTorchSampler(botorch_peers.jes, seed),
}

# Off the grid: other numbers of Pareto samples and points, from which the defaults were chosen.
METHODS |= {
    f"{name}-{samples}x{points}": _ours(kind, n_pareto_samples=samples, n_pareto_points=points)
    for name, kind in [("pesmo", "PESMOSampler"), ("mesmoc+", "MESMOCPlusSampler")]
    for samples, points in [(2, 10), (10, 50)]
}

METHODS |= {
    "pesmo-exploit": _ours("PESMOSampler", exploit=True),
    "ppesmoc-exploit": _ours("PPESMOCSampler", takes_batch_size=True, exploit=True),
    "mesmoc+-exploit": _ours("MESMOCPlusSampler", exploit=True),
}

BASELINE = "gp"
ENTROPY = ("pesmo", "ppesmoc", "mesmoc+", "mesmoc+log")
CHEAP = ("tpe", "nsga2", "random")
BOTORCH = tuple(name for name in METHODS if name.startswith("botorch-"))
