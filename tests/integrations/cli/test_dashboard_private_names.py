"""Each private name of optuna-dashboard that the package uses. A test fails if one changes."""

import optuna
import optuna_dashboard
import pytest
from optuna_dashboard import _importance

from optuna_mobo.integrations.cli import _dashboard_compat as compat


def test_both_amended_routes_exist_and_a_missing_one_names_the_supported_version():
    app = optuna_dashboard.wsgi(optuna.storages.InMemoryStorage())
    assert callable(compat.original_handler(app, compat.STUDY_ROUTE))
    assert callable(compat.original_handler(app, compat.PAGE_ROUTE))
    with pytest.raises(ImportError, match=r"Install 0\.21"):
        compat.original_handler(app, "/moved")


def test_cached_trials_serialise_with_the_fields_that_are_amended():
    storage = optuna.storages.InMemoryStorage()
    study = optuna.create_study(storage=storage)
    study.tell(study.ask(), 1.0)
    app, study_id, trials = optuna_dashboard.wsgi(storage), study._study_id, study.trials
    assert compat.cached_trials(app, storage, study_id) == trials
    assert {"number", "constraints", "user_attrs"} <= set(
        compat.serialise_trial(study_id, trials[0], {})
    )


def test_metric_names_are_read_and_the_caches_are_cleared():
    storage = optuna.storages.InMemoryStorage()
    study = optuna.create_study(storage=storage)
    study.set_metric_names(["loss"])
    app, study_id = optuna_dashboard.wsgi(storage), study._study_id
    assert compat.metric_names(storage.get_study_system_attrs(study_id)) == ["loss"]
    assert compat.cached_trials(app, storage, study_id) == []
    study.ask()
    _importance.param_importance_cache["0:0"] = 1, []
    compat.clear_caches(app)
    assert compat.cached_trials(app, storage, study_id) and not _importance.param_importance_cache
