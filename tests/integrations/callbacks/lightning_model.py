"""A tiny Lightning training. As a script, it runs one doomed trial in two processes."""

import json
import os
import sys
from pathlib import Path

import lightning
import optuna
import torch
from lightning.pytorch.callbacks import EarlyStopping

from optuna_mobo._study.reports import read_reports
from optuna_mobo.integrations.lightning import PruningCallback


class Line(lightning.LightningModule):
    def __init__(self, folder):
        super().__init__()
        self.layer, self.folder, self.n_batches = torch.nn.Linear(1, 1), folder, 0

    def training_step(self, x, index):
        self.n_batches += 1
        if self.folder:
            (self.folder / f"batches-{self.global_rank}").write_text(str(self.n_batches))
        loss = (self.layer(x) - x).square().mean()
        self.log("train_loss", loss, on_step=False, on_epoch=True, sync_dist=True)
        return loss

    def validation_step(self, x, index):
        self.log("val_loss", (self.layer(x) - x).square().mean(), sync_dist=True)

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.1)


def fit(trial, values, n_warmup_steps=0, stops_early=False, folder=None, resume=None, **options):
    callbacks = [PruningCallback(trial, values, n_warmup_steps=n_warmup_steps)]
    callbacks += [EarlyStopping("val_loss", min_delta=1e9, patience=1)] * stops_early
    callbacks += options.pop("others", [])
    quiet = dict.fromkeys(
        ["logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"], False
    )
    trainer = lightning.Trainer(accelerator="cpu", callbacks=callbacks, **quiet | options)
    batches = torch.utils.data.DataLoader(torch.linspace(0, 1, 16)[:, None], batch_size=4)
    trainer.fit(Line(folder), batches, batches, ckpt_path=resume)
    return trainer


def main(strategy, folder):
    def objective(trial):
        trial.set_constraint("size", 1.0)
        options = {"strategy": strategy, "devices": 2, "max_epochs": 9, "folder": folder}
        fit(trial, ["val_loss", None], n_warmup_steps=3, **options)
        return 0, 0

    if "LOCAL_RANK" in os.environ:  # "ddp" runs this script again for each other process.
        try:
            objective(optuna.trial.FixedTrial({}))
        except optuna.TrialPruned:
            return
    study = optuna.create_study(directions=["minimize"] * 2, storage=f"sqlite:///{folder}/s.db")
    study.optimize(objective, n_trials=1)
    result = study.trials[0].state.name, read_reports(study.trials[0], 2).steps.tolist()
    (folder / "result.json").write_text(json.dumps(result))


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
