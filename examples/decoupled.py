"""Evaluate two objectives separately, because one costs much more than the other.

Measuring a model's error needs training, but its size follows from a formula. At each step, the
sampler chooses both a setting and the objective to measure there.
"""

from collections import Counter

import optuna
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from optuna_mobo import PESMOSampler, optimize_decoupled

digits = load_digits(return_X_y=True)
images, test_images, labels, test_labels = train_test_split(*digits, random_state=0)


def suggest(trial: optuna.Trial) -> dict[str, int]:
    return {
        "components": trial.suggest_int("components", 1, 40, log=True),
        "rows": trial.suggest_int("rows", 60, len(images), log=True),
    }


def error(params: dict[str, int]) -> float:
    model = make_pipeline(PCA(params["components"], random_state=0), KNeighborsClassifier(1))
    model.fit(images[: params["rows"]], labels[: params["rows"]])
    return 1 - model.score(test_images, test_labels)


def kilobytes(params: dict[str, int]) -> float:
    return 8 * params["components"] * (params["rows"] + images.shape[1]) / 1024


sampler = PESMOSampler(seed=0, n_startup_trials=6)
study = optuna.create_study(directions=["minimize", "minimize"], sampler=sampler)
optimize_decoupled(
    study,
    suggest,
    {"error": error, "kilobytes": kilobytes},
    costs={"error": 20, "kilobytes": 1},
    max_cost=420,
)

print("Calls:", dict(Counter(name for trial in study.trials for name in trial.user_attrs)))
for best in study.best_trials:
    print(best.params, best.values)
