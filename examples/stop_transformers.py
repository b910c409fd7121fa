"""Use Hugging Face's ``hyperparameter_search`` with two objectives, and stop poor trials early."""

import optuna
import torch
from transformers import BertConfig, BertForSequenceClassification, Trainer, TrainingArguments

from optuna_mobo import QPOTSSampler
from optuna_mobo.integrations.transformers import PruningCallback

tokens = torch.randint(8, (192, 4), generator=torch.Generator().manual_seed(0))
rows = [{"input_ids": row, "labels": int(row.sum() > 14)} for row in tokens]


def new_model(trial: optuna.Trial | None) -> BertForSequenceClassification:
    width = 8 if trial is None else trial.suggest_int("width", 4, 32, step=4)
    layers = {"num_hidden_layers": 1, "num_attention_heads": 2, "max_position_embeddings": 4}
    config = BertConfig(vocab_size=8, hidden_size=width, intermediate_size=2 * width, **layers)
    return BertForSequenceClassification(config)


def space(trial: optuna.Trial) -> dict[str, float]:
    """Suggest the learning rate, and replace the previous trial's callback with this trial's.

    The ``Trainer`` calls this function at the start of each trial.
    """
    trainer.remove_callback(PruningCallback)
    trainer.add_callback(PruningCallback(trial, ["eval_loss", lambda _: n_weights()]))
    return {"learning_rate": trial.suggest_float("learning_rate", 1e-4, 3e-2, log=True)}


def n_weights() -> int:
    return trainer.model.num_parameters()


arguments = TrainingArguments(
    "search",
    num_train_epochs=6,
    per_device_train_batch_size=32,
    per_device_eval_batch_size=64,
    eval_strategy="epoch",
    save_strategy="no",
    report_to="none",
    disable_tqdm=True,
)
trainer = Trainer(
    model_init=new_model, args=arguments, train_dataset=rows[:128], eval_dataset=rows[128:]
)
best_runs = trainer.hyperparameter_search(
    space,
    compute_objective=lambda metrics: [metrics["eval_loss"], n_weights()],
    n_trials=20,
    direction=["minimize", "minimize"],
    backend="optuna",
    sampler=QPOTSSampler(seed=0),
)
for run in best_runs:
    print(run.objective, run.hyperparameters)
