"""Constrained multi-objective Bayesian samplers for Optuna."""

from importlib import import_module
from typing import TYPE_CHECKING

from optuna_mobo._errors import MOBOWarning
from optuna_mobo._moved import forward_moved_modules

if TYPE_CHECKING:
    from optuna_mobo._decoupled.ask_tell import DecoupledOptimizer, Request
    from optuna_mobo._decoupled.entry import optimize_decoupled
    from optuna_mobo._inspection.convergence import StopWhenConverged
    from optuna_mobo._inspection.diagnosis import Diagnosis, diagnose
    from optuna_mobo._inspection.recommendation import Recommendation, RecommendedPoint, recommend
    from optuna_mobo._inspection.study_model import Prediction, StudyModel, fit_model
    from optuna_mobo._samplers.entropy import MESMOCPlusSampler, PESMOSampler, PPESMOCSampler
    from optuna_mobo._samplers.qpots import QPOTSSampler
    from optuna_mobo._stopping.entry import report, should_prune
    from optuna_mobo._study.standard_errors import set_standard_errors

__version__ = "0.2.0"

__all__ = [
    "DecoupledOptimizer",
    "Diagnosis",
    "MESMOCPlusSampler",
    "MOBOWarning",
    "PESMOSampler",
    "PPESMOCSampler",
    "Prediction",
    "QPOTSSampler",
    "Recommendation",
    "RecommendedPoint",
    "Request",
    "StopWhenConverged",
    "StudyModel",
    "diagnose",
    "fit_model",
    "optimize_decoupled",
    "recommend",
    "report",
    "set_standard_errors",
    "should_prune",
]

# These need torch, which takes seconds to import. So each loads when it is first used.
_NAMES_BY_MODULE = {
    "_decoupled.ask_tell": ("DecoupledOptimizer", "Request"),
    "_decoupled.entry": ("optimize_decoupled",),
    "_inspection.convergence": ("StopWhenConverged",),
    "_inspection.diagnosis": ("Diagnosis", "diagnose"),
    "_inspection.recommendation": ("Recommendation", "RecommendedPoint", "recommend"),
    "_inspection.study_model": ("Prediction", "StudyModel", "fit_model"),
    "_samplers.entropy": ("MESMOCPlusSampler", "PESMOSampler", "PPESMOCSampler"),
    "_samplers.qpots": ("QPOTSSampler",),
    "_stopping.entry": ("report", "should_prune"),
    "_study.standard_errors": ("set_standard_errors",),
}

if not TYPE_CHECKING:  # A type checker would take it to vouch for any name.

    def __getattr__(name: str) -> object:
        for module, names in _NAMES_BY_MODULE.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


forward_moved_modules()
