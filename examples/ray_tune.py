"""Optimise two metrics with Ray Tune. ``QPOTSSampler`` chooses the trials, and Tune runs them.

pip install ".[ray]"
python examples/ray_tune.py
"""

from ray import tune
from ray.tune.search.optuna import OptunaSearch

from optuna_mobo import QPOTSSampler

SPACE = {"x": tune.uniform(0, 5), "y": tune.uniform(0, 3)}


def trainable(config: dict[str, float]) -> dict[str, float]:
    x, y = config["x"], config["y"]
    return {"cost": 4 * x**2 + 4 * y**2, "quality": -((x - 5) ** 2) - (y - 5) ** 2}


def searcher() -> OptunaSearch:
    return OptunaSearch(
        sampler=QPOTSSampler(seed=0), metric=["cost", "quality"], mode=["min", "max"]
    )


if __name__ == "__main__":
    # Without a limit, Tune may ask for every trial before the sampler has seen a result.
    settings = tune.TuneConfig(search_alg=searcher(), num_samples=30, max_concurrent_trials=2)
    results = tune.Tuner(trainable, param_space=SPACE, tune_config=settings).fit()
    print(results.get_dataframe()[["cost", "quality", "config/x", "config/y"]].sort_values("cost"))
