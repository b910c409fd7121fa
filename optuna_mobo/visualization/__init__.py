"""Plotly figures of a study. They need the ``plots`` extra; ``save_figure`` needs ``dashboard``."""

from optuna_mobo.visualization._evaluations import plot_evaluations
from optuna_mobo.visualization._pareto_front import plot_pareto_front
from optuna_mobo.visualization._save import save_figure

__all__ = ["plot_evaluations", "plot_pareto_front", "save_figure"]
