"""The ``param_distributions`` argument, and its translation to and from a study's parameters.

A *setting* maps each parameter's *key* to its label. The key is the parameter's name, with its
family if there are several. A setting keeps its meaning when the ranges change, which a trial's
codes need not. ``_axes.py`` says what labels and codes are.
"""

import itertools
import math
from collections.abc import Hashable, Mapping
from typing import Any

from optuna import Study, Trial
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution

from optuna_mobo._study.search_space import same_form

from ._axes import Axis, Choices, axis_of

Params = dict[str, Any]
Setting = dict[str, Any]

_FAMILY = "family"


class Space:
    """One family of parameters, or a choice between several."""

    def __init__(self, spec: Any, study: Study | None = None) -> None:
        families = [spec] if isinstance(spec, Mapping) else spec
        is_list = isinstance(families, list | tuple) and len(families) > 0
        if not is_list or not all(isinstance(family, Mapping) for family in families):
            raise TypeError(
                "param_distributions must be a dict from parameters' names to their values, or a "
                f"list of such dicts, not {spec!r}."
            )
        trials = study.get_trials(deepcopy=False) if study else []
        stored = {name: dist for trial in trials for name, dist in trial.distributions.items()}
        self._has_families = len(families) > 1
        self._families: dict[str, dict[str, str]] = {}  # each one's keys, by parameter
        self.axes: dict[str, Axis] = {}  # by key
        for n, parameters in enumerate(families):
            keys = self._families[family := f"{_FAMILY} {n}"] = {}
            for name, values in parameters.items():
                keys[name] = key = f"{name} ({family})" if self._has_families else name
                self.axes[key] = axis_of(name, values, stored.get(key))
        if self._has_families:
            self.axes[_FAMILY] = Choices(list(self._families))
        self._in_study = {key: _free_name(key, axis, stored) for key, axis in self.axes.items()}

    @property
    def size(self) -> float:
        families = self._families.values()
        return sum(math.prod(self.axes[key].size for key in keys.values()) for keys in families)

    @property
    def always_searched(self) -> set[str]:
        """The parameters that every family sets, so that the estimator's own values never count."""
        return set.intersection(*map(set, self._families.values()))

    def suggest(self, trial: Trial) -> Setting:
        setting = {_FAMILY: self._suggest(trial, _FAMILY)} if self._has_families else {}
        return setting | {key: self._suggest(trial, key) for key in self._keys(setting).values()}

    def params(self, setting: Setting) -> Params:
        """Return a setting as the estimator takes it."""
        return {n: self.axes[key].value(setting[key]) for n, key in self._keys(setting).items()}

    def codes(self, setting: Setting) -> Params:
        """Return the parameters of a trial that has ``setting``."""
        return {self._in_study[key]: self.axes[key].code(label) for key, label in setting.items()}

    def setting(self, codes: Params) -> Setting:
        """Return the setting of a trial with these parameters, as far as they are this space's."""
        known = {key: codes[name] for key, name in self._in_study.items() if name in codes}
        return {key: self.axes[key].label(code) for key, code in known.items()}

    def differing_keys(self, setting: Setting) -> set[str]:
        """Return the keys that only one of ``setting`` and its family here has."""
        expected = {*self._keys(setting).values(), *([_FAMILY] if self._has_families else [])}
        is_unknown = self._has_families and setting.get(_FAMILY) not in self._families
        return (expected ^ setting.keys()) | ({_FAMILY} if is_unknown else set())

    def contains(self, setting: Setting) -> bool:
        if self.differing_keys(setting):
            return False
        return all(self.axes[key].contains(label) for key, label in setting.items())

    def has_values(self, setting: Setting) -> bool:
        """Return whether ``params`` can rebuild a setting. A removed choice may be only a label."""
        return all(self.axes[k].contains(v) or not isinstance(v, str) for k, v in setting.items())

    def nearest(self, current: Params) -> Params:
        """Return the trial parameters that come nearest to an estimator's ``current`` ones.

        They are from the family with the fewest parameters left open, and those are omitted.
        """
        matches = {
            family: {
                self._in_study[key]: code
                for name, key in keys.items()
                for code in (self.axes[key].nearest(current[name]) if name in current else [])
            }
            for family, keys in self._families.items()
        }
        best = min(matches, key=lambda family: len(self._families[family]) - len(matches[family]))
        return matches[best] | (self.codes({_FAMILY: best}) if self._has_families else {})

    def _keys(self, setting: Setting) -> dict[str, str]:
        """Return the keys of a setting's family, by parameter."""
        if self._has_families:
            return self._families.get(setting.get(_FAMILY, ""), {})
        return next(iter(self._families.values()))

    def _suggest(self, trial: Trial, key: str) -> Any:
        """Return the label that ``trial`` suggests."""
        name, dist = self._in_study[key], self.axes[key].dist
        code: Any
        if isinstance(dist, CategoricalDistribution):
            code = trial.suggest_categorical(name, dist.choices)
            code = dist.choices[int(dist.to_internal_repr(code))]  # An enqueued 1 may mean 1.0.
        elif isinstance(dist, IntDistribution):
            code = trial.suggest_int(name, dist.low, dist.high, step=dist.step, log=dist.log)
        else:
            code = float(
                trial.suggest_float(name, dist.low, dist.high, step=dist.step, log=dist.log)
            )
        return self.axes[key].label(code)


def identity(setting: Setting) -> Hashable:
    """Return what equal settings share. It tells 1 from 1.0, but not 0.3 from 3 * 0.1."""
    return frozenset(
        (key, type(label), f"{label:.14g}" if isinstance(label, float) else label)
        for key, label in setting.items()
    )


def _free_name(key: str, axis: Axis, stored: Mapping[str, BaseDistribution]) -> str:
    """Return the name of a parameter in the study.

    Optuna allows a name only one list of choices, type and scale. After a change to those, the
    parameter goes on under a numbered name.
    """
    names = (key + axis.suffix + (f" #{n}" if n > 1 else "") for n in itertools.count(1))
    return next(name for name in names if _is_same_form(stored.get(name, axis.dist), axis.dist))


def _is_same_form(a: BaseDistribution, b: BaseDistribution) -> bool:
    types = [[type(choice) for choice in getattr(dist, "choices", ())] for dist in (a, b)]
    return same_form(a, b) and types[0] == types[1]
