"""The samplers and options that the benchmarks compare, by name."""

from typing import Any

from benchmarks.runner import Method

BATCH_SIZES = (4, 8, 20)
PRUNERS = ("MedianPruner", "SuccessiveHalvingPruner", "HyperbandPruner")


def _with(method: Method, **options: Any) -> Method:
    return method._replace(options=(*method.options, *options.items()))


def uses_package(method: Method) -> bool:
    return method.sampler.startswith(("optuna_mobo:", "benchmarks.peers.rivals:"))


QPOTS = Method("optuna_mobo:QPOTSSampler")
PESMO = Method("optuna_mobo:PESMOSampler")
PPESMOC = Method("optuna_mobo:PPESMOCSampler")
MESMOC = Method("optuna_mobo:MESMOCPlusSampler")
TPE = Method("optuna.samplers:TPESampler")

METHODS = {
    "qPOTS": QPOTS,
    "PESMO": PESMO,
    "MESMOC+": MESMOC,
    **{f"PPESMOC, {size}": _with(PPESMOC, batch_size=size) for size in BATCH_SIZES},
    # Peers.
    "TPE": TPE,
    "GPSampler": Method("optuna.samplers:GPSampler"),
    "Random": Method("optuna.samplers:RandomSampler"),
    "qLogNEHVI": Method("benchmarks.peers.botorch:NEHVISampler"),
    **{
        name: Method(f"benchmarks.peers.rivals:{name}")
        for name in ("ParEGO", "SMSego", "EHI", "SUR", "BMOO", "MESMOC")
    },
    # Options.
    "qPOTS, maximin": _with(QPOTS, selection="maximin"),
    "qPOTS, Nyström": _with(QPOTS, selection="maximin", paths="nystrom"),
    **{
        f"{name}, {variant}": method
        for name, base in [("PESMO", PESMO), ("MESMOC+", MESMOC)]
        for variant, method in {
            "exploit": _with(base, exploit=True),
            "decoupled": base._replace(first_cost=1),
            "expensive": base._replace(first_cost=20),
        }.items()
    },
    "qPOTS, cost": _with(QPOTS, cost="benchmarks.runner:simulated_seconds"),
    "qPOTS, warm": QPOTS._replace(source="related"),
    "qPOTS, reversed": QPOTS._replace(source="reversed"),
    # Stopping.
    "qPOTS, stopping": QPOTS._replace(rule="benchmarks.rules:Forecast"),
    "TPE, halving": TPE._replace(rule="benchmarks.rules:ParetoHalving"),
    **{
        f"{name}, {pruner}": base._replace(
            rule="benchmarks.rules:Pruner", pruner=f"optuna.pruners:{pruner}"
        )
        for name, base in [("qPOTS", QPOTS), ("TPE", TPE)]
        for pruner in PRUNERS
    },
}
