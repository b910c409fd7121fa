"""Plot the observed and the predicted Pareto front, and write the figure to plots.html.

The figure is also saved in the study, where ``optuna-mobo dashboard plots.db`` shows it.
"""

import optuna

from optuna_mobo import QPOTSSampler
from optuna_mobo.visualization import plot_pareto_front, save_figure


def objective(trial: optuna.Trial) -> tuple[float, float]:
    width, depth = trial.suggest_float("width", 1, 4), trial.suggest_float("depth", 1, 4)
    trial.set_constraint("slenderness", depth / width - 2)
    return width * depth, width * depth**3 / 12


study = optuna.create_study(
    storage="sqlite:///plots.db", directions=["minimize", "maximize"], sampler=QPOTSSampler(seed=0)
)
study.optimize(objective, n_trials=15)

figure = plot_pareto_front(study, target_names=["area", "stiffness"])
figure.write_html("plots.html")
save_figure(study, figure)
