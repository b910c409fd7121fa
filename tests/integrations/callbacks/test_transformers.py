import optuna
import pytest
import torch

pytestmark = pytest.mark.slow
LOSS = ["eval_loss", None, None]
ROWS = [{"input_ids": torch.tensor([n % 7, 1, 2]), "labels": n % 2} for n in range(16)]


@pytest.fixture
def train(tmp_path):
    import transformers

    from optuna_mobo.integrations.transformers import PruningCallback

    def run(trial, values, n_warmup_steps=0, stops_early=False, data=ROWS, **options):
        resume, others = options.pop("resume", None), options.pop("others", [])
        sizes = {"hidden_size": 4, "num_hidden_layers": 1, "num_attention_heads": 1}
        config = transformers.BertConfig(vocab_size=8, intermediate_size=4, **sizes)
        usual = {"eval_strategy": "epoch", "per_device_train_batch_size": 4, "report_to": "none"}
        usual |= {"save_strategy": "no", "use_cpu": True, "disable_tqdm": True}
        callbacks = [PruningCallback(trial, values, n_warmup_steps=n_warmup_steps), *others]
        if stops_early:
            callbacks.append(transformers.EarlyStoppingCallback(1, 1e9))
            usual["metric_for_best_model"] = "loss"
        trainer = transformers.Trainer(
            transformers.BertForSequenceClassification(config),
            transformers.TrainingArguments(tmp_path, **usual | options),
            train_dataset=ROWS,
            eval_dataset=data,
            callbacks=callbacks,
        )
        trainer.train(resume_from_checkpoint=resume)
        return trainer

    return run


def test_each_evaluation_during_training_and_the_plan_are_reported(train, trial, reported):
    trainer = train(trial, LOSS, num_train_epochs=3)
    losses = [entry["eval_loss"] for entry in trainer.state.log_history if "eval_loss" in entry]
    trainer.evaluate(ROWS[:3])
    curve = reported().curves[0]
    assert (curve.steps.tolist(), curve.values.tolist()) == ([4, 8, 12], losses)
    assert reported().planned == 12


def test_several_data_sets_make_one_report(train, trial, reported):
    train(trial, ["eval_a_loss", "eval_b_loss", 7], data={"a": ROWS, "b": ROWS[:3]}, max_steps=8)
    assert [curve.steps.tolist() for curve in reported().curves] == [[4, 8]] * 3


def test_a_verdict_ends_the_training_after_the_warm_up(train, doomed, reported):
    with pytest.raises(optuna.TrialPruned):
        train(doomed, LOSS, n_warmup_steps=5, num_train_epochs=9)
    assert reported().steps.tolist() == [4, 8]


@pytest.mark.parametrize("options", [{"max_steps": 8}, {"max_steps": 99, "stops_early": True}])
def test_a_training_that_has_ended_is_kept(train, doomed, reported, options):
    train(doomed, LOSS, n_warmup_steps=5, **options)
    assert reported().steps.tolist() == [4, 8]


def test_steps_count_on_from_a_checkpoint(train, trial, reported, tmp_path):
    train(optuna.trial.FixedTrial({}), LOSS, num_train_epochs=1, save_strategy="epoch")
    train(trial, LOSS, num_train_epochs=3, resume=str(tmp_path / "checkpoint-4"))
    assert (reported().steps.tolist(), reported().planned) == ([8, 12], 12)


def test_loggers_are_closed_once_when_a_trial_is_stopped(train, doomed):
    from transformers import TrainerCallback

    ends = []

    class Logger(TrainerCallback):
        def on_train_end(self, args, state, control, **kwargs):
            ends.append(state.global_step)

    with pytest.raises(optuna.TrialPruned):
        train(doomed, LOSS, num_train_epochs=9, others=[Logger()])
    assert ends == [4]


def test_mistakes_are_named(train, trial):
    with pytest.raises(ValueError, match=r"no metric 'eval_f1'.*'eval_loss'"):
        train(trial, ["eval_f1", None, None], max_steps=4)
    with pytest.raises(ValueError, match="Set eval_strategy"):
        train(trial, LOSS, eval_strategy="no")
