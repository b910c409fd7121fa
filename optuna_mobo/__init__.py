"""Constrained multi-objective Bayesian samplers for Optuna."""

from optuna_mobo._decoupled.optimize import optimize_decoupled
from optuna_mobo._decoupled.optimizer import DecoupledOptimizer, Request
from optuna_mobo._errors import MOBOWarning
from optuna_mobo._recommend import Recommendation, RecommendedPoint, recommend
from optuna_mobo._samplers.entropy import MESMOCPlusSampler, PESMOSampler, PPESMOCSampler
from optuna_mobo._samplers.qpots import QPOTSSampler
from optuna_mobo._study_model.public import Prediction, StudyModel, fit_model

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
