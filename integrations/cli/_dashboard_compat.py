"""The private names and routes of optuna-dashboard that the package uses.

``tests/integrations/cli/test_dashboard_private_names.py`` fails if the library changes one.
"""

from collections.abc import Callable
from typing import Any

import bottle
import optuna_dashboard
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial
from optuna_dashboard import _importance, _named_objectives, _serializer, _storage

STUDY_ROUTE = "/api/studies/<study_id:int>"
PAGE_ROUTE = "/dashboard<:re:(/.*)?>"

serialise_trial = _serializer.serialize_frozen_trial
metric_names = _named_objectives.get_objective_names


def original_handler(app: bottle.Bottle, rule: str) -> Callable[..., Any]:
    """Return optuna-dashboard's own handler of GET requests to the route ``rule``."""
    for route in app.routes:
        if (route.method, route.rule) == ("GET", rule):
            return route.callback
    raise ImportError(
        f"optuna-dashboard {optuna_dashboard.__version__} is not supported. Install 0.21."
    )


def cached_trials(app: bottle.Bottle, storage: BaseStorage, study_id: int) -> list[FrozenTrial]:
    """Return a study's trials from the dashboard's cache, so that a poll reads none twice."""
    return _storage.get_trials(app._inmemory_cache, storage, study_id)


def clear_caches(app: bottle.Bottle) -> None:
    """Drop what the dashboard keeps by a study's id: trials, search spaces and importances."""
    app._inmemory_cache.clear()
    with _importance.param_importance_cache_lock:
        _importance.param_importance_cache.clear()
