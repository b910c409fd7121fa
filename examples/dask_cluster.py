"""Run one study with four workers on a Dask cluster. The Dask scheduler stores the study.

pip install ".[dask]"                    # on every machine
dask scheduler
dask worker tcp://SCHEDULER:8786         # on every worker
python examples/dask_cluster.py tcp://SCHEDULER:8786

Without an address, the script starts a cluster on this machine.
"""

import sys

import optuna
from dask.distributed import Client
from optuna_integration.dask import DaskStorage

from optuna_mobo import QPOTSSampler


def objective(trial: optuna.Trial) -> tuple[float, float]:
    x, y = trial.suggest_float("x", 0, 5), trial.suggest_float("y", 0, 3)
    trial.set_constraint("radius", (x - 5) ** 2 + y**2 - 25)
    return 4 * x**2 + 4 * y**2, (x - 5) ** 2 + (y - 5) ** 2


if __name__ == "__main__":
    with Client(sys.argv[1]) if sys.argv[1:] else Client(dashboard_address=None) as client:
        study = optuna.create_study(
            storage=DaskStorage(client=client),  # Add a database URL to store the study on disk.
            directions=["minimize", "minimize"],
            sampler=QPOTSSampler(seed=0),
        )
        workers = [client.submit(study.optimize, objective, 6, pure=False) for _ in range(4)]
        client.gather(workers)
        print(f"{len(study.trials)} trials, {len(study.best_trials)} on the front.")
