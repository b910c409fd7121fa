import numpy as np
import optuna
import pytest

from optuna_mobo._study.reports import read_curves
from optuna_mobo.integrations._keras import keras
from optuna_mobo.integrations.keras import PruningCallback

pytestmark = pytest.mark.filterwarnings("ignore:__array__ implementation:DeprecationWarning")


@pytest.fixture
def trial():
    return optuna.create_study(directions=["minimize"] * 3).ask()


def fit(callback, epochs, **options):
    model = keras.Sequential([keras.Input((1,)), keras.layers.Dense(1)])
    model.compile("sgd", "mse")
    x = np.linspace(0, 1, 8)[:, None]
    options |= {"validation_data": (x, x), "callbacks": [callback], "verbose": 0}
    return model.fit(x, x, epochs=epochs, **options).history


def curves(trial):
    return read_curves(trial.study.trials[0], 3)


def test_metrics_functions_and_numbers_are_reported_when_keras_has_them(trial):
    callback = PruningCallback(trial, ["val_loss", lambda logs: -logs["loss"], 7])
    logs = fit(callback, 4, validation_freq=2)
    validation, training, size = curves(trial)
    assert (validation.steps.tolist(), validation.values.tolist()) == ([1, 3], logs["val_loss"])
    assert (-training.values).tolist() == logs["loss"]
    assert set(size.values) == {7}


def test_epochs_count_on_in_a_second_fit(trial):
    callback = PruningCallback(trial, ["loss", None, None])
    fit(callback, 2)
    fit(callback, 2)
    assert curves(trial)[0].steps.tolist() == [0, 1, 2, 3]


def test_a_verdict_ends_the_fit_unless_the_last_epoch_has_run(trial):
    trial.set_constraint("size", 1.0)
    callback = PruningCallback(trial, ["loss", None, None])
    fit(callback, 1)
    with pytest.raises(optuna.TrialPruned):
        fit(callback, 5)
    assert curves(trial)[0].steps.tolist() == [0, 1]


def test_an_unknown_metric_is_named_with_those_that_exist(trial):
    with pytest.raises(ValueError, match=r"no metric 'val_acc'.*'val_loss'"):
        fit(PruningCallback(trial, ["val_acc", None, None]), 1)
