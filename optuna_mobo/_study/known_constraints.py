"""The user's ``known_constraints``: cheap functions of the parameters that must never be broken."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._domain.domain import Domain
from optuna_mobo._domain.region import Violation
from optuna_mobo._study.search_space import Params, SearchSpace
from optuna_mobo._tensors import Array

KnownConstraints: TypeAlias = Callable[[Params], Sequence[float]]


def as_numbers(result: Any, source: str) -> list[float]:
    """Return a constraint function's result as floats, or raise an error that names ``source``."""
    try:
        numbers = [float(value) for value in result]
    except (TypeError, ValueError):
        raise TypeError(
            f"{source} must return a sequence of numbers, such as [x - 1], but returned {result!r}."
        ) from None
    if any(map(math.isnan, numbers)):
        raise ValueError(
            f"{source} returned NaN in {result!r}. Return a positive number (inf will do) for a "
            "broken constraint, and zero or less for one that holds."
        )
    return numbers


def excess(known: KnownConstraints, params: Params) -> float:
    """Return the total violation, which is zero if ``params`` is allowed.

    Each term is capped, so that the sum is finite even if the function returns infinity.
    """
    return sum(min(max(v, 0.0), 1e100) for v in as_numbers(known(params), "known_constraints"))


class PartialParams(dict[str, Any]):
    """The parameters that a trial has so far, which record how a function reads them.

    With ``guess``, a name that is not there yet gets a guessed value in place of a ``KeyError``.
    """

    def __init__(self, params: Params, guess: Callable[[], Any] | None = None) -> None:
        super().__init__(params)
        self._guess = guess
        self.read: set[str] = set()
        self.guessed = False
        self.is_open = False  # Whether a further parameter, of any name, could change the result.

    def __getitem__(self, name: str) -> Any:
        self.read.add(name)
        if self._guess and not super().__contains__(name):
            self.guessed, self[name] = True, self._guess()
        return super().__getitem__(name)

    def __contains__(self, name: object) -> bool:
        self.is_open |= not super().__contains__(name)
        return super().__contains__(name)

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401

    def _as_a_whole(self) -> Params:
        self.is_open = True
        return dict(super().items())

    def __iter__(self) -> Iterator[str]:  # ``**params`` and ``dict(params)`` come here too.
        return iter(self._as_a_whole())

    def __len__(self) -> int:
        return len(self._as_a_whole())

    def __eq__(self, other: object) -> bool:  # As in ``params in allowed``.
        return self._as_a_whole() == other

    def keys(self) -> Any:
        return self._as_a_whole().keys()

    def values(self) -> Any:
        return self._as_a_whole().values()

    def items(self) -> Any:
        return self._as_a_whole().items()

    def copy(self) -> Params:
        return self._as_a_whole()


def worst_value(known: KnownConstraints, params: PartialParams) -> float:
    """Return the largest of the constraints' values, or 0 if they need further parameters."""
    try:
        result = known(params)
    except Exception as error:
        # A guess may be of the wrong type, and ``function(**params)`` may lack an argument.
        if params.guessed or params.is_open or isinstance(error, KeyError):
            return 0.0
        raise
    return max(as_numbers(result, "known_constraints"), default=0.0)


def may_be_allowed(known: KnownConstraints, cells: Params) -> bool:
    """Return ``False`` if a row's ``cells`` break the constraints, as far as that can be told."""
    try:
        result = known(dict(cells))
    except Exception:  # It reads another parameter, or a cell does not have its real type yet.
        return True
    return all(value <= 0 for value in as_numbers(result, "known_constraints"))


def known_violation(
    known: KnownConstraints,
    space: SearchSpace,
    domain: Domain,
    fixed: Mapping[str, Any],
    trials: Sequence[FrozenTrial] = (),
) -> Violation:
    """Return a function from points ``(p, d)`` to their total violation ``(p,)``.

    ``known`` gets the active parameters, in the order in which the ``trials`` suggested them. If it
    reads an inactive one, a presence rule may be wrong, so it is called again with every parameter.
    If it needs one that no trial has suggested yet, the point counts as allowed, and is checked
    when a trial does suggest it.
    """
    names = [*(name for trial in reversed(trials) for name in trial.params), *space.distributions]
    order = list(dict.fromkeys([*names, *space.constants, *fixed]))
    may_lack_parameters = not any(trial.state == TrialState.COMPLETE for trial in trials)
    unknown_to_space = {
        name: value for name, value in fixed.items() if name not in space.distributions
    }

    def params_at(codes: list[float]) -> Params:
        params = space.params(codes) | unknown_to_space
        return {name: fixed.get(name, params[name]) for name in order if name in params}

    def violation_at(active: list[float], everything: list[float]) -> float:
        if may_lack_parameters:
            return min(max(worst_value(known, PartialParams(params_at(active))), 0.0), 1e100)
        for codes in (active, everything):
            try:
                return excess(known, params_at(codes))
            except KeyError as error:
                missing = error.args[0] if error.args else None
                if missing not in space.distributions:
                    break
        return 0.0

    def violation(x: Array) -> Array:
        codes = domain.decode(x)
        pairs = zip(domain.without_inactive(codes).tolist(), codes.tolist(), strict=True)
        return np.array([violation_at(*pair) for pair in pairs], dtype=float)

    return violation
