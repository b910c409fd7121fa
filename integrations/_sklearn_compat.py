"""The private names of scikit-learn that the package uses. No other module imports any.

Worker processes import this, so it imports neither Optuna nor PyTorch.
``tests/integrations/sklearn/test_private_names.py`` fails if scikit-learn changes one.
"""

from typing import Any

from sklearn.metrics._scorer import _BaseScorer, _PassthroughScorer
from sklearn.model_selection._search import BaseSearchCV
from sklearn.utils import _safe_indexing as take_rows
from sklearn.utils.metaestimators import _safe_split as split_rows
from sklearn.utils.validation import _check_method_params as params_at_rows
from sklearn.utils.validation import _num_samples as count_rows

__all__ = ["BaseSearchCV", "count_rows", "params_at_rows", "split_rows", "take_rows"]


def metric_function_of(scorer: Any) -> Any:
    """Return the function that a scorer wraps, or the scorer itself if it is a plain callable."""
    if isinstance(scorer, _PassthroughScorer):
        return scorer._estimator.score
    return scorer._score_func if isinstance(scorer, _BaseScorer) else scorer
