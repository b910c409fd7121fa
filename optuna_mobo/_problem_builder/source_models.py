"""A model of each source study, as a prior mean on the inputs and outputs of another study."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from optuna_mobo._models.fitting import fit_surrogate
from optuna_mobo._models.gp import Options
from optuna_mobo._models.prior_means import PriorMean
from optuna_mobo._problem_builder.sources import Source, source_codes
from optuna_mobo._study.history import History
from optuna_mobo._study.thinning import thin
from optuna_mobo._tensors import Array

_MAX_ROWS = 256
# The weight expected of all sources together, before any trial, and each one's deviation.
_RELATEDNESS, _SPREAD = 0.9, 0.3
_FARTHEST = 100.0  # from the unit cube, for a source whose bounds were far wider


@dataclass
class SourceModel:
    """It is fitted again only when the study's inputs or outputs change."""

    source: Source
    expected_weight: float
    _coded: tuple[Any, Array] | None = field(default=None, repr=False)
    _fitted: tuple[Any, PriorMean | None] | None = field(default=None, repr=False)

    def prior_mean(self, history: History, options: Options) -> PriorMean | None:
        """``None`` if the source varied none of this study's parameters."""
        distributions = history.space.distributions
        if self._coded is None or self._coded[0] != distributions:
            codes = [source_codes(distributions, params) for params in self.source["params"]]
            self._coded = distributions, np.array(codes)
        x = history.domain.encode(self._coded[1]).clip(-_FARTHEST, _FARTHEST)
        key = x.tobytes(), history.constraint_names, options.device
        if self._fitted is None or self._fitted[0] != key:
            self._fitted = key, self._fit(x, history, options)
        return self._fitted[1]

    def _fit(self, x: Array, history: History, options: Options) -> PriorMean | None:
        varied = np.flatnonzero(np.ptp(x, axis=0) > 0)
        if len(varied) == 0:
            return None
        k, theirs = history.n_objectives, self.source["constraint_names"]
        # A constraint that the source lacks reads the added last column, which is unobserved.
        names = history.constraint_names
        outputs = [*range(k), *(k + theirs.index(n) if n in theirs else -1 for n in names)]
        y, noise = (
            np.column_stack([values, np.full(len(x), np.nan)])[:, outputs]
            for values in (self.source["y"], self.source["doubt"])
        )
        # Length scales are expected of the unit cube, which the source may have overrun.
        span = np.ptp(x[:, varied], axis=0).clip(min=1)
        x, own = (
            x[:, varied] / span,
            Options(options.device, tied_groups=history.domain.tied_groups[varied]),
        )
        model = fit_surrogate(x, thin(x, y, k, _MAX_ROWS), k, own, extra_noise=noise)
        return PriorMean(model.mean_function(varied, span), self.expected_weight, _SPREAD)


def source_models(sources: Sequence[Source]) -> list[SourceModel]:
    return [SourceModel(source, _RELATEDNESS / len(sources)) for source in sources]
