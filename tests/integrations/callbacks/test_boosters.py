"""Every way into LightGBM and XGBoost. Each gives the validation scores that the library kept."""

import pickle

import lightgbm
import numpy as np
import optuna
import pytest
import xgboost
from sklearn.base import clone

from optuna_mobo import report
from optuna_mobo.integrations import lightgbm as for_lightgbm
from optuna_mobo.integrations import xgboost as for_xgboost

X = np.random.default_rng(0).random((240, 3))
SIGNAL, NOISE = X[:, 0], np.random.default_rng(1).random(240)
LGBM = {"objective": "regression", "metric": "rmse", "verbose": -1, "num_threads": 1}


def lightgbm_stopper(patience):
    return [lightgbm.early_stopping(patience, verbose=False)] if patience else []


def lightgbm_train(callback, n, y, patience):
    train, log = lightgbm.Dataset(X[:160], y[:160]), {}
    callbacks = [callback, lightgbm.record_evaluation(log), *lightgbm_stopper(patience)]
    sets = [train.create_valid(X[160:], y[160:]), train]
    lightgbm.train(LGBM, train, n, sets, callbacks=callbacks)
    return log["valid_0"]["rmse"]


def lightgbm_cv(callback, n, y, patience):
    options = {"callbacks": [callback, *lightgbm_stopper(patience)], "eval_train_metric": True}
    return lightgbm.cv(LGBM, lightgbm.Dataset(X, y), n, nfold=2, stratified=False, **options)[
        "valid rmse-mean"
    ]


def lightgbm_estimator(callback, n, y, patience):
    model = lightgbm.LGBMRegressor(n_estimators=n, metric="rmse", verbose=-1, n_jobs=1)
    callbacks = [callback, *lightgbm_stopper(patience)]
    model.fit(X[:160], y[:160], eval_X=X[160:], eval_y=y[160:], callbacks=callbacks)
    return model.evals_result_["valid_0"]["rmse"]


def xgboost_train(callback, n, y, patience):
    train, valid, log = xgboost.DMatrix(X[:160], y[:160]), xgboost.DMatrix(X[160:], y[160:]), {}
    options = {"early_stopping_rounds": patience, "evals_result": log, "verbose_eval": False}
    xgboost.train(
        {}, train, n, evals=[(train, "train"), (valid, "valid")], callbacks=[callback], **options
    )
    return log["valid"]["rmse"]


def xgboost_cv(callback, n, y, patience):
    options = {"early_stopping_rounds": patience, "callbacks": [callback], "nfold": 2}
    return xgboost.cv({}, xgboost.DMatrix(X, y), n, **options)["test-rmse-mean"].tolist()


def xgboost_estimator(callback, n, y, patience):
    model = clone(
        xgboost.XGBRegressor(n_estimators=n, callbacks=[callback], early_stopping_rounds=patience)
    )
    model.fit(X[:160], y[:160], eval_set=[(X[160:], y[160:])], verbose=False)
    return model.evals_result()["validation_0"]["rmse"]


@pytest.fixture(
    params=[
        lightgbm_train,
        lightgbm_cv,
        lightgbm_estimator,
        xgboost_train,
        xgboost_cv,
        xgboost_estimator,
    ]
)
def boost(request):
    module = for_lightgbm if "lightgbm" in request.param.__name__ else for_xgboost

    def run(trial, n, values=("rmse", None, 7), y=SIGNAL, patience=None, **options):
        return request.param(module.PruningCallback(trial, values, **options), n, y, patience)

    return run


def test_the_validation_score_and_the_plan_are_reported(boost, trial, reported):
    scores = boost(trial, 6, ["rmse", lambda metrics: 2 * metrics["rmse"], 7])
    error, doubled, size = reported().curves
    assert error.values.tolist() == pytest.approx(scores) == (doubled.values / 2).tolist()
    assert (error.steps.tolist(), set(size.values), reported().planned) == ([*range(6)], {7}, 5)


def test_a_verdict_ends_the_training_after_the_warm_up(boost, doomed, reported):
    with pytest.raises(optuna.TrialPruned):
        boost(doomed, 9, n_warmup_steps=3)
    assert reported().steps.tolist() == [0, 1, 2, 3]


def test_a_training_that_ends_as_planned_is_kept(boost, doomed):
    assert len(boost(doomed, 4, n_warmup_steps=3)) == 4


def test_a_training_that_stops_early_by_itself_is_kept(boost, doomed):
    seen = []
    counting = [lambda metrics: seen.append(1) or 0.0, None, None]
    free = optuna.create_study(directions=doomed.study.directions).ask()
    expected = boost(free, 99, counting, NOISE, patience=2)
    assert len(seen) < 50
    assert boost(doomed, 99, y=NOISE, patience=2, n_warmup_steps=len(seen)) == expected


@pytest.mark.filterwarnings("error::optuna_mobo.MOBOWarning")
def test_of_several_folds_the_first_is_reported(boost, trial, reported):
    first = boost(trial, 4)
    boost(trial, 8, y=NOISE)
    assert reported().curves[0].values.tolist() == pytest.approx(first)


def test_an_unknown_metric_is_named_with_those_that_exist(boost, trial):
    with pytest.raises(ValueError, match=r"no metric 'auc'.*'rmse'.*-rmse'"):
        boost(trial, 3, ["auc", None, None])


def test_a_training_without_validation_data_is_explained(trial):
    callback = for_lightgbm.PruningCallback(trial, ["rmse", None, None])
    with pytest.raises(ValueError, match="Give it data to validate on"):
        lightgbm.train(LGBM, lightgbm.Dataset(X, SIGNAL), 3, callbacks=[callback])


def test_rounds_count_on_when_a_model_is_trained_further(trial, reported):
    data, model = xgboost.DMatrix(X, SIGNAL), None
    for _ in range(2):
        options = {"callbacks": [for_xgboost.PruningCallback(trial, ["rmse", None, None])]}
        model = xgboost.train({}, data, 2, evals=[(data, "a")], xgb_model=model, **options)
    assert reported().steps.tolist() == [0, 1, 2, 3]


def test_reports_go_on_when_lightgbm_is_trained_on_from_its_best_round(trial, reported):
    def train(n, **options):
        data = lightgbm.Dataset(X[:160], NOISE[:160])
        callbacks = [for_lightgbm.PruningCallback(trial, ["rmse", None, None])]
        callbacks += lightgbm_stopper(None if options else 5)
        sets = [data.create_valid(X[160:], NOISE[160:])]
        return lightgbm.train(LGBM, data, n, sets, callbacks=callbacks, **options)

    model = train(99)
    n_first = len(reported().steps)
    assert model.current_iteration() < n_first
    train(4, init_model=model)
    assert reported().steps.tolist() == [*range(n_first + 4)]
    train(4, init_model=model)  # A second branch from the same model is like another fold.
    assert len(reported().steps) == n_first + 4


@pytest.mark.parametrize("library", ["lightgbm", "xgboost"])
def test_a_training_resumed_from_a_file_reports_its_own_rounds(library, trial, reported, tmp_path):
    path, values = str(tmp_path / "model.json"), ["rmse", None, None]
    if library == "lightgbm":
        lightgbm.train(LGBM, lightgbm.Dataset(X, SIGNAL), 3).save_model(path)
        data, callbacks = lightgbm.Dataset(X, SIGNAL), [for_lightgbm.PruningCallback(trial, values)]
        lightgbm.train(LGBM, data, 2, [data], init_model=path, callbacks=callbacks)
    else:
        data, callbacks = xgboost.DMatrix(X, SIGNAL), [for_xgboost.PruningCallback(trial, values)]
        xgboost.train({}, data, 3).save_model(path)
        xgboost.train({}, data, 2, evals=[(data, "a")], xgb_model=path, callbacks=callbacks)
    assert (reported().steps.tolist(), reported().planned) == ([3, 4], 4)


def test_a_size_reported_at_step_0_does_not_silence_the_callback(boost, trial, reported):
    report(trial, [None, None, 7], 0)
    scores = boost(trial, 3, ["rmse", None, None])
    assert reported().curves[0].values.tolist() == pytest.approx(scores)


def test_numpy_integers_serve_as_rounds(boost, tmp_path):
    storage = optuna.storages.JournalStorage(
        optuna.storages.journal.JournalFileBackend(str(tmp_path / "s.log"))
    )
    trial = optuna.create_study(directions=["minimize"] * 3, storage=storage).ask()
    assert len(boost(trial, np.int64(3), n_warmup_steps=np.int32(1))) == 3


@pytest.mark.parametrize("storage", [None, "sqlite:///:memory:"])
def test_a_pickled_model_holds_no_study_and_can_be_trained_again(storage):
    study = optuna.create_study(study_name="a-telltale-name", storage=storage)
    callback = for_xgboost.PruningCallback(study.ask(), [lambda metrics: metrics["rmse"]])
    model = xgboost.XGBRegressor(n_estimators=2, callbacks=[callback])
    options = {"eval_set": [(X, SIGNAL)], "verbose": False}
    saved = pickle.dumps(model.fit(X, SIGNAL, **options))
    assert b"a-telltale-name" not in saved
    assert pickle.loads(saved).fit(X, SIGNAL, **options).get_booster().num_boosted_rounds() == 2


def test_a_callback_sent_to_another_process_still_refuses_a_study_in_memory(trial, monkeypatch):
    sent = pickle.dumps(for_lightgbm.PruningCallback(trial, ["rmse", None, None]))
    assert trial.study.study_name.encode() not in sent
    monkeypatch.setattr("os.getpid", lambda: -1)
    with pytest.raises(ValueError, match="trains in another process"):
        lightgbm_train(pickle.loads(sent), 2, SIGNAL, None)


def test_xgboost_still_has_the_internals_that_the_callback_reads():
    seen = []

    class Probe(xgboost.callback.TrainingCallback):
        def before_training(self, model):
            seen.append((hasattr(model, "cvfolds"), for_xgboost._planned_rounds()))
            return model

    data = xgboost.DMatrix(X, SIGNAL)
    xgboost.train({}, data, 2, callbacks=[Probe()])
    xgboost.cv({}, data, 3, nfold=2, callbacks=[Probe()])
    assert seen == [(False, 2), (True, 3)]


def test_lightgbm_still_keeps_the_name_of_the_training_data_where_the_callback_reads_it():
    data, names = lightgbm.Dataset(X, SIGNAL), []
    callbacks = [lambda env: names.extend(for_lightgbm._training_names(env))]
    lightgbm.train(LGBM, data, 1, [data], valid_names=["fitted"], callbacks=callbacks)
    assert "fitted" in names
