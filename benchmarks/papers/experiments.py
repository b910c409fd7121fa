"""Which methods meet on which problems. Experiments on one family share their runs."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from optuna.samplers import BaseSampler, RandomSampler

from benchmarks.fronts.botorch_peers import BoTorchSampler, nehvi
from benchmarks.papers import cases, rivals
from optuna_mobo import MESMOCPlusSampler, PESMOSampler, PPESMOCSampler, QPOTSSampler

BATCH_SIZES = (4, 8, 20)
PAPERS_EFFORT = {"n_pareto_samples": 10, "n_pareto_points": 50, "hyperparameters": "sampled"}


class Method(NamedTuple):
    sampler: Callable[..., BaseSampler]  # takes ``seed``
    batch: int = 1
    decoupled: bool = False
    first_cost: float = 1.0  # of the first objective; every other black box costs 1


METHODS = {
    "PESMO": Method(PESMOSampler),
    "PESMO-dec": Method(PESMOSampler, decoupled=True),
    "MESMOC+": Method(MESMOCPlusSampler),
    "MESMOC+dec": Method(MESMOCPlusSampler, decoupled=True),
    "PESMO-full": Method(partial(PESMOSampler, **PAPERS_EFFORT)),
    "MESMOC+full": Method(partial(MESMOCPlusSampler, **PAPERS_EFFORT)),
    "MESMOC+log": Method(partial(MESMOCPlusSampler, log_variance=True)),
    "PESMO-dear": Method(PESMOSampler, decoupled=True, first_cost=20),
    "MESMOC+dear": Method(MESMOCPlusSampler, decoupled=True, first_cost=20),
    **{f"PPESMOC-{b}": Method(partial(PPESMOCSampler, batch_size=b), b) for b in BATCH_SIZES},
    **{f"PS-PESMOC-{b}": Method(PESMOSampler, b) for b in BATCH_SIZES},
    "PESMO-exploit": Method(partial(PESMOSampler, exploit=True)),
    "MESMOC+exploit": Method(partial(MESMOCPlusSampler, exploit=True)),
    "PPESMOC-4-exploit": Method(partial(PPESMOCSampler, exploit=True), 4),
    "qPOTS": Method(partial(QPOTSSampler, selection="maximin")),
    "qPOTS-Nystrom": Method(partial(QPOTSSampler, selection="maximin", paths="nystrom")),
    "qLogNEHVI": Method(partial(BoTorchSampler, nehvi)),
    "ParEGO": Method(rivals.ParEGO),
    "SMSego": Method(rivals.SMSego),
    "EHI": Method(rivals.EHI),
    "SUR": Method(rivals.SUR),
    "BMOO": Method(rivals.BMOO),
    "MESMOC": Method(rivals.MESMOC),
    "random": Method(RandomSampler),
}

# The arguments of a draw are the inputs, objectives, constraints and the noise's deviation.
FAMILIES: dict[str, cases.Family] = {
    "gp-3d": partial(cases.prior_draw, 3, 2, 0, 0.1),
    "gp-6d": partial(cases.prior_draw, 6, 4, 0, 0.1),
    "gp-4d-constrained": partial(cases.prior_draw, 4, 2, 2, 0.1**0.5),
    "gp-6d-constrained": partial(cases.prior_draw, 6, 4, 2, 0.1**0.5),
    "seven": cases.constrained_problem,
    "qpots": cases.qpots_problem,
    "network": partial(cases.network, False),
    "network-on-chip": partial(cases.network, True),
    "ensemble": cases.ensemble,
}


class Experiment(NamedTuple):
    """The first method is the paper's own, with which the others are compared."""

    family: str
    methods: tuple[str, ...]


_PESMO = ("PESMO", "PESMO-dec", "ParEGO", "SMSego", "random")
_MESMOC = ("MESMOC+", "MESMOC+dec", "PESMO", "MESMOC", "BMOO", "random")

EXPERIMENTS = {
    "pesmo-3d": Experiment("gp-3d", (*_PESMO, "EHI", "SUR")),
    "pesmo-6d": Experiment("gp-6d", _PESMO),
    "pesmo-network": Experiment("network", (*_PESMO, "EHI", "SUR")),
    "mesmoc-4d": Experiment("gp-4d-constrained", _MESMOC),
    "mesmoc-6d": Experiment("gp-6d-constrained", _MESMOC),
    "mesmoc-seven": Experiment("seven", _MESMOC),
    "mesmoc-ensemble": Experiment("ensemble", _MESMOC),
    "mesmoc-network": Experiment("network-on-chip", _MESMOC),
    **{
        f"ppesmoc-{b}": Experiment(
            "gp-4d-constrained", (f"PPESMOC-{b}", f"PS-PESMOC-{b}", "random")
        )
        for b in BATCH_SIZES
    },
    "qpots": Experiment("qpots", ("qPOTS", "qPOTS-Nystrom", "qLogNEHVI", "random")),
    # No paper's: what our defaults cost, decoupling when one objective is dear, and `exploit=True`.
    "effort-pesmo": Experiment("gp-3d", ("PESMO", "PESMO-full")),
    "effort-mesmoc": Experiment("gp-4d-constrained", ("MESMOC+", "MESMOC+full", "MESMOC+log")),
    "dear-pesmo": Experiment("gp-3d", ("PESMO-dear", "PESMO")),
    "dear-mesmoc": Experiment("gp-4d-constrained", ("MESMOC+dear", "MESMOC+")),
    "exploit-pesmo": Experiment("gp-4d-constrained", ("PESMO-exploit", "PESMO")),
    "exploit-mesmoc": Experiment("gp-4d-constrained", ("MESMOC+exploit", "MESMOC+")),
    "exploit-ppesmoc": Experiment("gp-4d-constrained", ("PPESMOC-4-exploit", "PPESMOC-4")),
}
