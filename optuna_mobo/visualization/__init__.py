"""A study's report and figures. They need the ``plots`` extra; ``save_figure``, ``dashboard``."""

from optuna_mobo.visualization._cross_validation import plot_cross_validation
from optuna_mobo.visualization._evaluations import plot_evaluations
from optuna_mobo.visualization._learning_curves import plot_learning_curves
from optuna_mobo.visualization._pareto_front import plot_pareto_front
from optuna_mobo.visualization._progress import plot_progress
from optuna_mobo.visualization._report.page import write_report
from optuna_mobo.visualization._save import save_figure

__all__ = [
    "plot_cross_validation",
    "plot_evaluations",
    "plot_learning_curves",
    "plot_pareto_front",
    "plot_progress",
    "save_figure",
    "write_report",
]
