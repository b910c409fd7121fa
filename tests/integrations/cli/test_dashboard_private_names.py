"""Each private name of optuna-dashboard that the package uses. A test fails if one changes."""

import optuna
import optuna_dashboard
import pytest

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
