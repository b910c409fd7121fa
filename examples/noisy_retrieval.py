"""Tune a retrieval pipeline for high quality and low cost, with a limit on its latency.

Quality and latency are averages over 200 questions, so each trial also records their standard
errors. The evaluation is simulated and needs no network. Replace ``evaluate`` with your own.
"""

import math

import numpy as np
import optuna
import scipy.stats

from optuna_mobo import QPOTSSampler, diagnose, recommend, set_standard_errors

SKILL = {"small": 0.6, "medium": 0.8, "large": 0.9}
DOLLARS_PER_MILLION_TOKENS = {"small": 0.2, "medium": 1.0, "large": 5.0}
rng = np.random.default_rng(0)


def evaluate(model: str, n_passages: int, chunk_size: int, rerank: bool) -> tuple:
    """Return a score for each of 200 questions, their latencies, and the dollars spent."""
    recall = 1 - math.exp(-n_passages * (0.5 if rerank else 0.3))
    chunk_fit = 1 - 0.1 * math.log(chunk_size / 400) ** 2
    scores = rng.random(200) < SKILL[model] * recall * chunk_fit
    tokens = n_passages * chunk_size
    seconds = rng.lognormal(math.log(0.4 + tokens / 5000 + (0.5 if rerank else 0)), 0.4, 200)
    return scores, seconds, 200 * tokens * DOLLARS_PER_MILLION_TOKENS[model] / 1e6


def objective(trial: optuna.Trial) -> tuple[float, float]:
    scores, seconds, dollars = evaluate(
        trial.suggest_categorical("model", list(SKILL)),
        trial.suggest_int("n_passages", 1, 20),
        trial.suggest_int("chunk_size", 100, 1600, log=True),
        trial.suggest_categorical("rerank", [False, True]),
    )
    trial.set_constraint("latency", seconds.mean() - 1.5)
    set_standard_errors(
        trial,
        {"quality": scipy.stats.sem(scores), "dollars": 0, "latency": scipy.stats.sem(seconds)},
    )
    return scores.mean(), dollars


sampler = QPOTSSampler(seed=0, reference_point=[0.4, None])  # Quality under 0.4 is useless.
study = optuna.create_study(directions=["maximize", "minimize"], sampler=sampler)
study.set_metric_names(["quality", "dollars"])
study.optimize(objective, n_trials=30)

print(diagnose(study))
print(recommend(study, n_points=8))
