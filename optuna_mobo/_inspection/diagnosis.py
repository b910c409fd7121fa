"""``diagnose``: how far a study's models can be trusted, and what to do next."""

import math
import textwrap
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from optuna import Study

from optuna_mobo._inspection.convergence import LEAST_TRIALS, Convergence, measure_convergence
from optuna_mobo._inspection.importance import parameter_importances
from optuna_mobo._inspection.noise import Verdict
from optuna_mobo._inspection.predictor import Predictor
from optuna_mobo._inspection.study_model import StudyModel, with_model
from optuna_mobo._inspection.time_spent import time_account
from optuna_mobo._tensors import Array

_GRADES = ((0.9, "well"), (0.6, "fairly well"), (-math.inf, "only roughly"))
_MOST_DRIVERS, _LEAST_SHARE = 3, 0.1
_MUCH = 0.2
_WIDTH = 100


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """What :func:`diagnose` found. It prints as a few sentences.

    Attributes:
        r2: Each objective's and constraint's leave-one-out R², by name: 1 is perfect, and 0 or less
            is no better than the mean. It is on the scale that the output is modelled on, which is
            logarithmic for a heavy tail. NaN if the output never varied.
        converged: Whether more trials are unlikely to improve the front.
    """

    r2: dict[str, float]
    converged: bool
    _paragraphs: tuple[str, ...] = field(default=())

    def __repr__(self) -> str:
        wrapper = textwrap.TextWrapper(_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        return "\n".join(map(wrapper.fill, self._paragraphs))


def diagnose(study: Study) -> Diagnosis:
    """Say how well each output is predicted, how noisy it is and what drives it, where the time
    went, and whether the front still moves. It takes any study, whichever sampler ran it.

    Raises:
        ValueError: If some objective has no finite value yet, or no parameter varies.
    """
    return with_model(study, partial(_diagnose, study))


def verdict(study: Study) -> str:
    """The last paragraph of ``diagnose``: whether the front still moves, and what to do."""
    return _verdict(with_model(study, lambda fitted: measure_convergence(fitted._predictor)))


def _verdict(found: Convergence) -> str:
    stopped = f" {found.n_stopped} of the {found.n_trials} trials were stopped early."
    return f"{_front(found)}{stopped * (found.n_stopped > 0)} {_advice(found)}"


def _diagnose(study: Study, fitted: StudyModel) -> Diagnosis:
    predictor, names = fitted._predictor, fitted._output_names
    shares, found = parameter_importances(predictor), measure_convergence(predictor)
    outputs = [_output(predictor, m, name, shares[:, m]) for m, name in enumerate(names)]
    r2 = {name: each.r2 for name, each in zip(names, predictor.validations, strict=True)}
    time = time_account(predictor.history, study.directions)
    return Diagnosis(r2, found.has_converged, (*outputs, *time, _verdict(found)))


def _output(predictor: Predictor, output: int, name: str, shares: Array) -> str:
    validation = predictor.validations[output]
    n = len(validation.rows)
    if n < 2:
        return f"{name} cannot be predicted: it has too few measurements."
    if math.isnan(validation.r2):
        return f"{name} was the same in all {n} measurements."
    score = f"(leave-one-out R2 {validation.r2:.2f}, {n} measurements)"
    if validation.is_unproven:
        return f"{name} may be predictable {score}, but there are too few trials to be sure."
    if validation.is_unpredictable:
        return (
            f"{name} cannot be predicted from the parameters {score}. The model knows nothing "
            "about it: it is mostly noise, or too rough for so few trials."
        )
    grade = next(words for least, words in _GRADES if validation.r2 >= least)
    drivers = _drivers(list(predictor.history.space.distributions), shares)
    return f"{name} is predicted {grade} {score}. {_noise(predictor, output)} {drivers}"


def _noise(predictor: Predictor, output: int) -> str:
    noise = predictor.noises[output]
    if noise.verdict is Verdict.EXACT:
        return "It shows no noise."
    if noise.verdict is Verdict.UNDETECTED:
        return "It may have no noise; only a repeated trial can tell."
    typical = np.median(predictor.validations[output].measured)
    around = np.zeros((2, len(predictor.noises)))
    around[:, output] = typical - noise.likeliest, typical + noise.likeliest
    size = float(f"{np.ptp(predictor.raw(around)[:, output]) / 2:.2g}")
    what = "Its noise" if noise.verdict is Verdict.NOISY else "Its noise, or finer detail,"
    return f"{what} is about {size:g}: {max(noise.likeliest, 0.01):.0%} of its spread."


def _drivers(parameters: list[str], shares: Array) -> str:
    largest = np.argsort(-shares, kind="stable")[:_MOST_DRIVERS]
    leading = [i for i in largest if shares[i] >= _LEAST_SHARE]
    if not leading:
        return "No one parameter drives it."
    *others, last = (f"{parameters[i]} ({shares[i]:.0%})" for i in leading)
    return f"It depends most on {', '.join(others) + ' and ' if others else ''}{last}."


def _front(found: Convergence) -> str:
    if math.isnan(found.gained):
        return "No trial is feasible yet, so there is no front."
    if found.is_exhausted:
        return "Every setting has been tried."
    if found.n_trials <= found.n_recent:
        return "It is too early to tell whether the front still moves."
    state = "has converged" if found.has_converged else "has stalled"
    return (
        f"The front {state if found.has_stalled else 'is still moving'}: the last {found.n_recent} "
        f"of {found.n_trials} trials added up to {found.gained:.1%} of its hypervolume."
    )


def _advice(found: Convergence) -> str:
    if math.isnan(found.gained):
        more = "" if found.is_exhausted else "run more trials or "
        return f"Check that a constraint holds at zero or less, then {more}loosen it."
    if found.has_converged:
        return "More trials are unlikely to help: choose a point with recommend."
    if found.is_exhausted:
        return "More trials can only repeat them, which helps only if there is noise."
    if found.n_trials < LEAST_TRIALS:
        return f"Run more trials: at least {LEAST_TRIALS} in all."
    if found.is_blind:
        return (
            "The best trials may only be lucky. Repeat one: if its values change much, average "
            "over more seeds or folds; if not, narrow the ranges or run more trials."
        )
    if found.has_stalled:
        room = "much" if found.left > _MUCH else f"{found.left:.0%}"
        return f"But the models leave room for {room} more, so more trials may still help."
    return "Run more trials."
