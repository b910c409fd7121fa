import json
import subprocess
import sys
from pathlib import Path

import optuna
import pytest

pytestmark = pytest.mark.slow
LOSS = ["val_loss", None, None]


@pytest.fixture
def fit():
    from tests.integrations.callbacks.lightning_model import fit

    return fit


def test_each_validation_and_the_plan_are_reported(fit, trial, reported):
    metrics = fit(trial, ["val_loss", "train_loss", 7], max_epochs=3).callback_metrics
    validation, training, _ = reported().curves
    assert (validation.steps.tolist(), reported().planned) == ([4, 8, 12], 12)
    assert [validation.values[-1], training.values[-1]] == [
        metrics["val_loss"],
        metrics["train_loss"],
    ]


@pytest.mark.parametrize(
    ("options", "metric", "steps"),
    [
        ({"max_epochs": 2, "val_check_interval": 0.5}, "val_loss", [2, 4, 6, 8]),
        ({"max_epochs": 4, "check_val_every_n_epoch": 2}, "val_loss", [8, 16]),
        ({"max_steps": 4, "accumulate_grad_batches": 2}, "val_loss", [4, 8]),
        ({"max_epochs": 2, "limit_val_batches": 0}, "train_loss", [4, 8]),
    ],
)
def test_other_schedules(fit, trial, reported, options, metric, steps):
    fit(trial, [metric, None, None], **options)
    assert (reported().steps.tolist(), reported().planned) == (steps, steps[-1])


def test_a_metric_of_the_whole_epoch_is_waited_for(fit, trial, reported):
    fit(trial, ["val_loss", "train_loss", 7], max_epochs=2, val_check_interval=0.5)
    validation, training, _ = reported().curves
    assert (validation.steps.tolist(), training.steps.tolist()) == ([2, 4, 6, 8], [4, 6, 8])


@pytest.mark.parametrize("saved_at", [4, 6], ids=["after an epoch", "within one"])
def test_batches_count_on_from_a_checkpoint(fit, trial, reported, tmp_path, saved_at):
    from lightning.pytorch.callbacks import ModelCheckpoint

    when = {"every_n_train_steps": saved_at} if saved_at % 4 else {}
    saver = ModelCheckpoint(tmp_path, "{step}", save_top_k=-1, **when)
    rerun = optuna.trial.FixedTrial({})
    fit(rerun, LOSS, max_epochs=2, others=[saver], enable_checkpointing=True)
    fit(trial, LOSS, max_epochs=3, resume=tmp_path / f"step={saved_at}.ckpt")
    assert (reported().steps.tolist(), reported().planned) == ([8, 12], 12)


def test_a_verdict_ends_the_fit_after_the_warm_up(fit, doomed, reported):
    with pytest.raises(optuna.TrialPruned):
        fit(doomed, LOSS, n_warmup_steps=5, max_epochs=9)
    assert reported().steps.tolist() == [4, 8]


@pytest.mark.parametrize("options", [{"max_epochs": 2}, {"max_epochs": 9, "stops_early": True}])
def test_a_training_that_has_ended_is_kept(fit, doomed, reported, options):
    fit(doomed, LOSS, n_warmup_steps=5, **options)
    assert reported().steps.tolist() == [4, 8]


def test_an_unknown_metric_is_named_with_those_that_exist(fit, trial):
    with pytest.raises(ValueError, match=r"no metric 'val_acc'.*'val_loss'"):
        fit(trial, ["val_acc", None, None], max_epochs=1)


@pytest.mark.parametrize("strategy", ["ddp", "ddp_spawn"])
def test_of_two_processes_one_reports_and_both_stop(strategy, tmp_path):
    command = [sys.executable, "-m", "tests.integrations.callbacks.lightning_model"]
    subprocess.run(
        [*command, strategy, tmp_path], cwd=Path(__file__).parents[3], timeout=240, check=True
    )
    assert json.loads((tmp_path / "result.json").read_text()) == ["PRUNED", [2, 4]]
    assert [path.read_text() for path in sorted(tmp_path.glob("batches-*"))] == ["4", "4"]
