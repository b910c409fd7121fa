"""The private names of scikit-learn that the package uses. No other module imports any.

Worker processes import this, so it imports neither Optuna nor PyTorch.
``tests/integrations/sklearn/test_private_names.py`` fails if scikit-learn changes one.
"""

import inspect
from typing import Any

from sklearn.metrics._scorer import _BaseScorer, _PassthroughScorer
from sklearn.model_selection._search import BaseSearchCV
from sklearn.model_selection._search import _yield_masked_array_for_each_param as param_columns
from sklearn.utils import _safe_indexing as take_rows
from sklearn.utils.metaestimators import _safe_split as split_rows
from sklearn.utils.validation import _check_method_params as params_at_rows
from sklearn.utils.validation import _num_samples as count_rows

__all__ = [
    "BaseSearchCV",
    "count_rows",
    "param_columns",
    "params_at_rows",
    "split_rows",
    "take_rows",
]


def metric_function_of(scorer: Any) -> Any:
    """Return the function that a scorer wraps, or the scorer itself if it is a plain callable."""
    if isinstance(scorer, _PassthroughScorer):
        return scorer._estimator.score
    return scorer._score_func if isinstance(scorer, _BaseScorer) else scorer


def gives_one_number(scorer: Any) -> bool:
    """Return whether ``scorer`` is a metric's. Any other callable may return a dict."""
    return isinstance(scorer, _BaseScorer | _PassthroughScorer)


def takes_weights(scorer: Any) -> bool:
    """Return whether scikit-learn's searches pass ``sample_weight`` to ``scorer``."""
    if hasattr(scorer, "_accept_sample_weight"):
        return scorer._accept_sample_weight()
    return "sample_weight" in inspect.signature(metric_function_of(scorer)).parameters


def has_callbacks(estimator: Any) -> bool:
    """Return whether ``set_callbacks`` has given ``estimator`` any."""
    return hasattr(estimator, "_skl_callbacks")
