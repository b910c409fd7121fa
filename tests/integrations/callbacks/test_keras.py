import numpy as np
import optuna
import pytest

from optuna_mobo.integrations._keras import keras
from optuna_mobo.integrations.keras import PruningCallback
from tests.stopping.curves import ask, error_at, settled_study

pytestmark = pytest.mark.filterwarnings("ignore:__array__ implementation:DeprecationWarning")
LOSS = ["loss", None, None]


def network():
    model = keras.Sequential([keras.Input((1,)), keras.layers.Dense(1)])
    model.compile("sgd", "mse")
    return model


def fit(callback, epochs, model=None, others=(), **options):
    x = np.linspace(0, 1, 8)[:, None]
    options |= {"validation_data": (x, x), "callbacks": [callback, *others], "verbose": 0}
    return (model or network()).fit(x, x, epochs=epochs, **options).history


def test_metrics_functions_and_numbers_are_reported_when_keras_has_them(trial, reported):
    callback = PruningCallback(trial, ["val_loss", lambda logs: -logs["loss"], 7])
    logs = fit(callback, 4, validation_freq=2)
    validation, training, size = reported().curves
    assert (validation.steps.tolist(), validation.values.tolist()) == ([1, 3], logs["val_loss"])
    assert (-training.values).tolist() == logs["loss"]
    assert (set(size.values), reported().planned) == ({7}, 3)


def test_epochs_count_on_with_the_same_callback_or_model_and_another_fold_is_left_out(
    trial, reported
):
    callback, model = PruningCallback(trial, LOSS), network()
    fit(callback, 2)
    fit(callback, 2, model)
    fit(PruningCallback(trial, LOSS), 2, model)
    fit(PruningCallback(trial, LOSS), 9)
    assert reported().steps.tolist() == [0, 1, 2, 3, 4, 5]


def test_a_verdict_ends_the_fit_after_the_warm_up(doomed, reported):
    with pytest.raises(optuna.TrialPruned):
        fit(PruningCallback(doomed, LOSS, n_warmup_steps=2), 9)
    assert reported().steps.tolist() == [0, 1, 2]


@pytest.mark.parametrize("shared", [True, False])
def test_a_loop_of_one_epoch_fits_is_pruned(shared):
    def train(trial):
        x, model, epochs = trial.params["x"], network(), iter(range(99))
        values = [lambda logs: error_at(x, next(epochs)), 100]
        callback = PruningCallback(trial, values)
        for epoch in range(12):
            own = callback if shared else PruningCallback(trial, values)
            fit(own, epoch + 1, model, initial_epoch=epoch)

    with pytest.raises(optuna.TrialPruned):
        train(ask(settled_study(), 0.9))


@pytest.mark.parametrize("ending", ["last epoch", "early stopping"])
def test_a_training_that_has_ended_is_kept(doomed, reported, ending):
    stopper = keras.callbacks.EarlyStopping(min_delta=1e9, patience=0, baseline=-1)
    callback = PruningCallback(doomed, LOSS, n_warmup_steps=1)
    fit(callback, 2) if ending == "last epoch" else fit(callback, 9, others=[stopper])
    assert reported().steps.tolist() == [0, 1]


def test_a_training_resumed_from_a_file_reports_its_own_epochs(trial, reported, tmp_path):
    fit(keras.callbacks.Callback(), 2, model := network())
    model.save(path := tmp_path / "model.keras")
    fit(PruningCallback(trial, LOSS), np.int64(5), keras.saving.load_model(path), initial_epoch=2)
    assert (reported().steps.tolist(), reported().planned) == ([2, 3, 4], 4)


def test_loggers_are_closed_when_a_trial_is_stopped(doomed, tmp_path):
    logger = keras.callbacks.CSVLogger(str(tmp_path / "log.csv"))
    with pytest.raises(optuna.TrialPruned):
        fit(PruningCallback(doomed, LOSS, n_warmup_steps=1), 9, others=[logger])
    assert logger.csv_file.closed


def test_mistakes_are_named(trial):
    with pytest.raises(ValueError, match=r"no metric 'val_acc'.*'val_loss'"):
        fit(PruningCallback(trial, ["val_acc", None, None]), 1)
    with pytest.raises(ValueError, match="length 1, but the study has 3"):
        PruningCallback(trial, "loss")
    with pytest.raises(ValueError, match="n_warmup_steps"):
        PruningCallback(trial, LOSS, n_warmup_steps=-1)


def test_a_fixed_trial_trains_to_the_end():
    assert len(fit(PruningCallback(optuna.trial.FixedTrial({}), LOSS), 3)["loss"]) == 3
