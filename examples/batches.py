"""Choose batches of four trials with PPESMOC, and evaluate each batch in parallel."""

from concurrent.futures import ThreadPoolExecutor

import optuna
from optuna.distributions import FloatDistribution

from optuna_mobo import PPESMOCSampler

SPACE = {"x": FloatDistribution(0, 1), "y": FloatDistribution(0, 1)}


def experiment(trial: optuna.Trial) -> tuple[float, float]:
    x, y = trial.params["x"], trial.params["y"]
    return x + y**2, (1 - x) ** 2 + y**2


sampler = PPESMOCSampler(seed=0, batch_size=4, n_startup_trials=8)
study = optuna.create_study(directions=["minimize", "minimize"], sampler=sampler)
with ThreadPoolExecutor(4) as pool:
    for _ in range(4):
        batch = [study.ask(SPACE) for _ in range(4)]
        for trial, values in zip(batch, pool.map(experiment, batch), strict=True):
            study.tell(trial, values)

for best in study.best_trials:
    print(best.params, best.values)
