"""A model of each source study, as a prior mean on the inputs and outputs of another study."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from optuna_mobo._models.fitting import fit_surrogate
from optuna_mobo._models.gp import Options
from optuna_mobo._models.measurement_noise import StandardErrors
from optuna_mobo._models.prior_means import PriorMean
from optuna_mobo._problem_builder.sources import Source, source_codes
from optuna_mobo._study.history import History
from optuna_mobo._study.thinning import thin
from optuna_mobo._tensors import Array

MAX_MODEL_ROWS = 256  # of a sampler's model of its study or of a source, for speed; by hand


@dataclass
class SourceModel:
    """A source study's model, which is refitted only when the study's inputs or outputs change."""

    source: Source
    weight_mean: float  # of the prior on this source's weight
    weight_std: float
    _codes_cache: tuple[Any, Array] | None = field(default=None, repr=False)
    _mean_cache: tuple[Any, PriorMean | None] | None = field(default=None, repr=False)

    def prior_mean(self, history: History, options: Options) -> PriorMean | None:
        """Return the source's posterior mean, or ``None`` if it varied none of these parameters.

        Its inputs are clipped far outside the unit cube, in case its bounds were much wider.
        """
        distributions = history.space.distributions
        if self._codes_cache is None or self._codes_cache[0] != distributions:
            codes = [source_codes(distributions, params) for params in self.source["params"]]
            self._codes_cache = distributions, np.array(codes)
        x = history.domain.encode(self._codes_cache[1]).clip(min=-100.0, max=100.0)
        key = x.tobytes(), history.constraint_names, options.device
        if self._mean_cache is None or self._mean_cache[0] != key:
            self._mean_cache = key, self._fit(x, history, options)
        return self._mean_cache[1]

    def _fit(self, x: Array, history: History, options: Options) -> PriorMean | None:
        varied = np.flatnonzero(np.ptp(x, axis=0) > 0)
        if len(varied) == 0:
            return None
        k, source_names = history.n_objectives, self.source["constraint_names"]
        # A constraint that the source lacks reads the added last column, which is unobserved.
        names = history.constraint_names
        outputs = [
            *range(k),
            *(k + source_names.index(n) if n in source_names else -1 for n in names),
        ]

        def matched(values: Any, missing: float = np.nan) -> Array:
            return np.column_stack([values, np.full(len(x), missing)])[:, outputs]

        y, noise, errors = matched(self.source["y"]), matched(self.source["doubt"]), None
        if stored := self.source.get("errors"):
            errors = StandardErrors(matched(stored[0]), matched(stored[1], missing=1))
        # The prior on length scales assumes the unit cube, which the source's points may exceed.
        span = np.ptp(x[:, varied], axis=0).clip(min=1)
        x = x[:, varied] / span
        options = Options(options.device, tied_groups=history.domain.tied_groups[varied])
        y = thin(x, y, k, MAX_MODEL_ROWS)
        model = fit_surrogate(x, y, k, options, extra_noise=noise, errors=errors)
        return PriorMean(model.mean_function(varied, span), self.weight_mean, self.weight_std)


def source_models(sources: Sequence[Source]) -> list[SourceModel]:
    """Return a model for each source. A priori, their weights add up to a little less than 1."""
    return [SourceModel(s, weight_mean=0.9 / len(sources), weight_std=0.3) for s in sources]
