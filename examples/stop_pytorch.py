"""Minimise a network's validation loss and its size, and stop poor trials early.

The training loop is plain PyTorch. It calls ``report`` and ``should_prune`` after each epoch.
"""

import optuna
import torch
from torch import nn

from optuna_mobo import QPOTSSampler, report, should_prune

torch.manual_seed(0)
x = 4 * torch.rand(512, 2) - 2
y = (x[:, :1] * x[:, 1:]).sin()
train, held_out = slice(384), slice(384, None)


def objective(trial: optuna.Trial) -> tuple[float, int]:
    units = trial.suggest_int("units", 4, 128, log=True)
    rate = trial.suggest_float("learning_rate", 1e-4, 1, log=True)
    network = nn.Sequential(nn.Linear(2, units), nn.Tanh(), nn.Linear(units, 1))
    optimizer = torch.optim.Adam(network.parameters(), rate)
    size = sum(weights.numel() for weights in network.parameters())

    for epoch in range(20):
        for inputs, targets in zip(x[train].split(64), y[train].split(64), strict=True):
            optimizer.zero_grad()
            nn.functional.mse_loss(network(inputs), targets).backward()
            optimizer.step()
        with torch.no_grad():
            loss = nn.functional.mse_loss(network(x[held_out]), y[held_out]).item()
        report(trial, [loss, size], epoch)
        if should_prune(trial):
            raise optuna.TrialPruned
    return loss, size


study = optuna.create_study(directions=["minimize", "minimize"], sampler=QPOTSSampler(seed=0))
study.set_metric_names(["loss", "size"])
study.optimize(objective, n_trials=20)

epochs = sum(trial.user_attrs["reported_at_step"] + 1 for trial in study.trials)
print(f"{len(study.trials)} trials took {epochs:.0f} epochs.")
for trial in study.best_trials:
    print(trial.params, trial.values)
