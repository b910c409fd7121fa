"""``diagnose``: how far a study's models can be trusted, and what to do next."""

import math
import textwrap
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from optuna import Study

from optuna_mobo._inspection.convergence import MIN_TRIALS, Convergence, measure_convergence
from optuna_mobo._inspection.importance import parameter_importances
from optuna_mobo._inspection.noise import NoiseVerdict
from optuna_mobo._inspection.predictor import Predictor
from optuna_mobo._inspection.study_model import StudyModel, with_model
from optuna_mobo._inspection.text_tables import LINE_WIDTH, two_digits
from optuna_mobo._inspection.time_spent import describe_time
from optuna_mobo._study.history import History
from optuna_mobo._study.replicates import is_isolated
from optuna_mobo._tensors import Array

_MIN_R2_OF_GRADES = ((0.9, "well"), (0.6, "fairly well"), (-math.inf, "only roughly"))  # by hand
_MAX_QUOTED_IMPROVEMENT = 0.2  # a larger share of the hypervolume is just called "much"; a guess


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
        wrapper = textwrap.TextWrapper(LINE_WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        return "\n".join(map(wrapper.fill, self._paragraphs))


def diagnose(study: Study) -> Diagnosis:
    """Say how well each output is predicted, how noisy it is and what drives it, where the time
    went, and whether the front still moves. It takes any study, whichever sampler ran it.

    Raises:
        ValueError: If some objective has no finite value yet, or no parameter varies.
    """
    return with_model(study, partial(_diagnose, study))


def _diagnose(study: Study, fitted: StudyModel) -> Diagnosis:
    predictor, names = fitted._predictor, fitted._output_names
    shares, evidence = parameter_importances(predictor), measure_convergence(predictor)
    outputs = [_describe_output(predictor, m, name, shares[:, m]) for m, name in enumerate(names)]
    outputs += _describe_outliers(predictor.history, names)
    r2 = {name: output.r2 for name, output in zip(names, predictor.validations, strict=True)}
    paragraphs = *outputs, *describe_time(predictor.history, study), describe_convergence(evidence)
    return Diagnosis(r2, evidence.has_converged, paragraphs)


def describe_convergence(evidence: Convergence) -> str:
    """Return the last paragraph of ``diagnose``: whether the front still moves, and what to do."""
    if evidence.exclusion:
        return evidence.exclusion
    text = _describe_front(evidence)
    if evidence.n_stopped:
        text += f" {evidence.n_stopped} of the {evidence.n_trials} trials were stopped early."
    if evidence.n_left_out:
        text += f" Not counted: {evidence.n_left_out} without a usable result."
    return f"{text} {_advice(evidence)}"


def _describe_output(predictor: Predictor, output: int, name: str, shares: Array) -> str:
    """Return a paragraph on one output, whose parameter importances are ``shares``."""
    validation = predictor.validations[output]
    n = len(validation.rows)
    if n < 2:
        return f"{name} cannot be predicted: it has too few measurements."
    if math.isnan(validation.r2):
        return f"{name} was the same in all {n} measurements."
    score = f"(leave-one-out R2 {validation.r2:.2f}, {n} measurements)"
    if validation.needs_more_trials:
        return f"{name} may be predictable {score}, but there are too few trials to be sure."
    if validation.is_unpredictable:
        return (
            f"{name} cannot be predicted from the parameters {score}. The model knows nothing "
            "about it: it is mostly noise, or too rough for so few trials."
        )
    grade = next(words for min_r2, words in _MIN_R2_OF_GRADES if validation.r2 >= min_r2)
    drivers = _describe_importances(list(predictor.history.space.distributions), shares)
    return f"{name} is predicted {grade} {score}. {_describe_noise(predictor, output)} {drivers}"


def _describe_noise(predictor: Predictor, output: int) -> str:
    """Return a sentence on an output's noise, sized in the user's units at its median."""
    noise = predictor.noises[output]
    if noise.verdict in (NoiseVerdict.EXACT, NoiseVerdict.NEGLIGIBLE):
        return "It shows no noise."
    typical = np.median(predictor.validations[output].measured)
    interval = np.zeros((2, len(predictor.noises)))
    interval[:, output] = typical - noise.std, typical + noise.std
    size = two_digits(np.ptp(predictor.raw(interval)[:, output]) / 2)
    amount = f"about {size:g}, or {max(noise.std, 0.01):.0%} of its spread over all trials."
    return {
        NoiseVerdict.GIVEN: f"Its given standard errors are {amount}",
        NoiseVerdict.NOISY: f"Its noise is {amount}",
        NoiseVerdict.SCATTERED: f"Its noise, including detail too fine to model, is {amount}",
        NoiseVerdict.POSSIBLE: f"It may have noise, and the model allows for {amount}",
    }[noise.verdict]


def _describe_outliers(history: History, names: list[str], max_named: int = 5) -> list[str]:
    """Return a paragraph on each output that has outliers, or one suspiciously good value."""
    paragraphs = []
    signs = np.append(history.signs, np.ones(len(history.constraint_names)))

    def named(row: int, output: int) -> str:
        return f"{signs[output] * history.y[row, output]:g} in trial {history.trials[row].number}"

    for output, (name, column) in enumerate(zip(names, history.pooled.y.T, strict=True)):
        if len(rows := np.flatnonzero(history.pooled.is_outlier[:, output])):
            listed = ", ".join(named(row, output) for row in rows[:max_named])
            more = f" and {len(rows) - max_named} more" if len(rows) > max_named else ""
            paragraphs.append(
                f"The models leave out {'an outlier' if len(rows) == 1 else 'outliers'} of {name}: "
                f"{listed}{more}. Check for a mistake, or repeat the trial."
            )
        best = int(np.argmin(np.nan_to_num(column, nan=np.inf)))
        if is_isolated(column, best) and np.isnan(history.pooled.errors.values[best, output]):
            paragraphs.append(
                f"{name} was {named(best, output)}, far better than in any other trial. Repeat "
                "that trial before you rely on it."
            )
    return paragraphs


def _describe_importances(
    parameters: list[str], shares: Array, max_named: int = 3, min_share: float = 0.1
) -> str:
    largest = np.argsort(-shares, kind="stable")[:max_named]
    leading = [i for i in largest if shares[i] >= min_share]
    if not leading:
        return "No one parameter drives it."
    *others, last = (f"{parameters[i]} ({shares[i]:.0%})" for i in leading)
    return f"It depends most on {', '.join(others) + ' and ' if others else ''}{last}."


def _describe_front(evidence: Convergence) -> str:
    result = "front" if evidence.has_front else "best value"
    if math.isnan(evidence.recent_improvement):
        return f"No trial is feasible yet, so there is no {result}."
    if evidence.is_exhausted:
        return "Every setting has been tried."
    if evidence.n_trials <= evidence.n_recent:
        return f"It is too early to tell whether the {result} is still improving."
    state = "has stalled" if evidence.has_stalled else "is still moving"
    state = "has converged" if evidence.has_converged else state
    whole = "its hypervolume" if evidence.has_front else "its lead over a typical setting"
    return (
        f"The {result} {state}: the last {evidence.n_recent} of {evidence.n_trials} trials added "
        f"about {evidence.recent_improvement:.1%} of {whole}."
    )


def _advice(evidence: Convergence) -> str:
    if math.isnan(evidence.recent_improvement):
        more = "" if evidence.is_exhausted else "run more trials or "
        return f"Check that a constraint holds at zero or less, then {more}loosen it."
    if evidence.has_converged:
        return "More trials are unlikely to help: choose a point with recommend."
    if evidence.is_exhausted:
        return "More trials can only repeat them, which helps only if there is noise."
    if evidence.n_trials < MIN_TRIALS:
        return f"Run more trials, until at least {MIN_TRIALS} have a result."
    if evidence.is_unpredictable:
        return (
            "The best trials may be best only by chance. Repeat one: if its values change much, "
            "average over more seeds or folds; if not, narrow the ranges or run more trials."
        )
    if evidence.has_stalled:
        remaining = evidence.remaining_improvement
        room = "much" if remaining > _MAX_QUOTED_IMPROVEMENT else f"{remaining:.0%}"
        return f"But the models leave room for {room} more, so more trials may still help."
    return "Run more trials."
