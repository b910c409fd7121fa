"""Constrained multi-objective Bayesian samplers for Optuna."""

from optuna_mobo._decoupled.ask_tell import DecoupledOptimizer, Request
from optuna_mobo._decoupled.entry import optimize_decoupled
from optuna_mobo._errors import MOBOWarning
from optuna_mobo._inspection.recommendation import Recommendation, RecommendedPoint, recommend
from optuna_mobo._inspection.study_model import Prediction, StudyModel, fit_model
from optuna_mobo._moved import forward_moved_modules
from optuna_mobo._samplers.entropy import MESMOCPlusSampler, PESMOSampler, PPESMOCSampler
from optuna_mobo._samplers.qpots import QPOTSSampler

forward_moved_modules()

__all__ = [
    "DecoupledOptimizer",
    "MESMOCPlusSampler",
    "MOBOWarning",
    "PESMOSampler",
    "PPESMOCSampler",
    "Prediction",
    "QPOTSSampler",
    "Recommendation",
    "RecommendedPoint",
    "Request",
    "StudyModel",
    "fit_model",
    "optimize_decoupled",
    "recommend",
]
