"""Real trainings of Transformers, recorded by Xuan Zhang and Kevin Duh (``Este1le/hpo_nmt``).

``docs/benchmarks/tuning.md`` describes the file. Its grids have holes, where a trial fails.
"""

import csv
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np
from optuna.trial import BaseTrial

from benchmarks.problems.base import Outcome, Params, Rng, Training, Tuning

PARAMETERS = "bpe", "layers", "embed", "hidden", "lr"


@dataclass(frozen=True)
class TransformerCurves(Tuning):
    """The best perplexity so far against weights, until the training's own early stopping.

    A setting may have several rows. A trial sees one, and the truth is their mean.
    """

    name: str
    corpus: str

    data = "NMT_DATA"
    metric_names = ("perplexity", "weights")
    plans_steps = False

    def suggest(self, trial: BaseTrial) -> Params:
        grids = zip(PARAMETERS, zip(*self._trainings, strict=True), strict=True)
        return {name: trial.suggest_categorical(name, sorted(set(grid))) for name, grid in grids}

    def train(self, params: Params, rng: Rng) -> Training | None:
        repeats = self._trainings.get(tuple(params[name] for name in PARAMETERS))
        return repeats and repeats[rng.integers(len(repeats))]

    def random_trainings(self) -> list[Training]:
        return [training for repeats in self._trainings.values() for training in repeats]

    @cached_property
    def _trainings(self) -> dict[tuple[float, ...], list[Training]]:
        path, found = self.location / "curves.csv", {}
        try:
            with path.open(newline="", encoding="utf-8-sig") as file:
                for row in csv.DictReader(file):
                    if row["corpus"] == self.corpus:
                        setting = tuple(float(row[name]) for name in PARAMETERS)
                        found.setdefault(setting, []).append(_training(row))
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise ValueError(
                f"{path} is not laid out as docs/benchmarks/tuning.md says: {error!r}"
            ) from error
        if not found:
            raise ValueError(f"{path} has no rows of the corpus {self.corpus!r}.")
        for repeats in found.values():
            truth = Outcome(np.mean([each.truth.values for each in repeats], axis=0).tolist())
            repeats[:] = [each._replace(truth=truth) for each in repeats]
        return found


def _training(row: dict[str, str]) -> Training:
    weights = n_weights(*(float(row[name]) for name in PARAMETERS[:4]))
    so_far = accumulate(map(float, row["perplexities"].split()), min)
    curve = [[perplexity, weights] for perplexity in so_far]
    return Training(Outcome(curve[-1]), Outcome(curve[-1]), [1.0] * len(curve), curve)


def n_weights(thousands_of_tokens: float, layers: float, embed: float, hidden: float) -> float:
    """Three embeddings, and for each pair of layers three attentions and two feed-forward parts."""
    return 3000 * thousands_of_tokens * embed + layers * (12 * embed**2 + 4 * embed * hidden)


CURVES = [TransformerCurves(f"nmt-curves-{corpus}", corpus) for corpus in ("so-en", "ru-en")]
