"""Studies of each shape that a report must cope with. Their histories need no seed."""

import html
import math
import re

import optuna

from optuna_mobo import report
from tests.inspection.studies import cube, even_noise, even_study

LONG = "mean_validation_cross_entropy_on_the_held_out_customers_of_last_quarter"


def bowls(k, n_trials=24, names=None):
    """``x0`` moves along the front, ``x1`` is best at 0.4, and ``x2`` does nothing."""

    def objective(trial):
        x0, x1, _ = cube(trial, 3)
        return [(x0 - m / max(k - 1, 1)) ** 2 + (x1 - 0.4) ** 2 for m in range(k)]

    return even_study(objective, n_trials, ["minimize"] * k, names)


def training(names=("loss", "size"), n_trials=30):
    """Noisy and constrained, with curves. Trials 3 and 13 fail, and 4, 14 and 24 are stopped."""

    def objective(trial):
        x, y = trial.suggest_float(f"{names[0]} x", 0, 1), trial.suggest_float("y", 0, 1)
        trial.set_constraint(f"{names[1]} limit", x - 0.8)
        loss, size = 0.1 + (1 - x) ** 2 + (y - 0.4) ** 2 + 0.02 * even_noise(trial), 400**x / 2
        for step in range(5):
            report(trial, [loss + 0.1 * (4 - step), size], step)
            if step == 2 and trial.number % 10 == 4:
                raise optuna.TrialPruned
        return (math.nan if trial.number in (3, 13) else loss), size

    return even_study(objective, n_trials, names=list(names))


def only_failures():
    return even_study(lambda trial: [math.nan, *cube(trial, 1)], 4)


def none_feasible():
    def objective(trial):
        x, y = cube(trial, 2)
        trial.set_constraint("memory", 1 + x)
        return x, 1 - x + y

    return even_study(objective, 10)


SHAPES = {
    "one objective": lambda: bowls(1),
    "three objectives": lambda: bowls(3),
    "four objectives": lambda: bowls(4),
    "six objectives": lambda: bowls(6, names=[f"{LONG}_{m}" for m in range(6)]),
    "two objectives with long names": lambda: training([LONG, f"<b>{LONG}</b> in $ per $"]),
    "no trials": lambda: optuna.create_study(directions=["minimize"] * 2, study_name=LONG),
    "only failures": only_failures,
    "none feasible": none_feasible,
}


def copied_setting(page):
    """What pasting the suggested setting of a report, or of its file, into Python gives."""
    text = page if isinstance(page, str) else page.read_text(encoding="utf-8")
    return eval(html.unescape(re.search(r'id="setting">.*?<pre>(.*?)</pre>', text, re.S)[1]))


def words_of(page):
    """The text that a reader sees in some HTML."""
    page = re.sub(r"<(script|style).*?</\1>|<wbr>", "", page, flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())
