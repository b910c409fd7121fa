"""Minimise a Lightning network's validation loss and its size, and stop poor trials early."""

import lightning
import optuna
import torch
from torch.utils.data import DataLoader, TensorDataset

from optuna_mobo import QPOTSSampler, recommend
from optuna_mobo.integrations.lightning import PruningCallback

x = torch.rand(384, 2, generator=torch.Generator().manual_seed(0)) * 2 - 1
y = torch.sin(3 * x).prod(dim=1, keepdim=True)
train, valid = TensorDataset(x[:256], y[:256]), TensorDataset(x[256:], y[256:])


class Network(lightning.LightningModule):
    def __init__(self, width: int, rate: float) -> None:
        super().__init__()
        layers = torch.nn.Linear(2, width), torch.nn.ReLU(), torch.nn.Linear(width, 1)
        self.layers, self.rate = torch.nn.Sequential(*layers), rate

    def training_step(self, batch: list[torch.Tensor]) -> torch.Tensor:
        return torch.nn.functional.mse_loss(self.layers(batch[0]), batch[1])

    def validation_step(self, batch: list[torch.Tensor]) -> None:
        self.log("val_loss", self.training_step(batch))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), self.rate)


def objective(trial: optuna.Trial) -> tuple[float, int]:
    width = trial.suggest_int("width", 4, 128, log=True)
    network = Network(width, trial.suggest_float("rate", 1e-3, 0.3, log=True))
    size = sum(weights.numel() for weights in network.parameters())
    trainer = lightning.Trainer(
        max_epochs=10,
        callbacks=[PruningCallback(trial, ["val_loss", size])],
        devices=1,
        logger=False,
        enable_checkpointing=False,
        enable_progress_bar=False,
    )
    batch_size = trial.suggest_categorical("batch_size", [16, 32, 64])
    trainer.fit(network, DataLoader(train, batch_size, shuffle=True), DataLoader(valid, 128))
    return trainer.callback_metrics["val_loss"].item(), size


study = optuna.create_study(directions=["minimize"] * 2, sampler=QPOTSSampler(seed=0))
study.set_metric_names(["loss", "weights"])
study.optimize(objective, n_trials=20)
print(recommend(study).knee())
