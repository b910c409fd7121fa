"""Tune a Keras network for error against prediction time, on a chip of at most 1 mm².

The task is that of MESMOC+ (section 4.5) and PPESMOC (table 3 of the supplement).
"""

import math
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
from optuna import TrialPruned
from optuna.trial import BaseTrial

import optuna_mobo
from optuna_mobo import _arguments
from optuna_mobo._errors import warn

from .._keras import keras
from .._task import Baseline, HasParams, Params, Task, digest, params_of
from ._chip import chip_area
from ._network import build_network, train
from ._timing import time_ratio

_N_PIXELS = 28 * 28
_N_CLASSES = 10
_MIN_UNITS = 5  # of a hidden layer; from the papers
_MAX_AREA_MM2 = 1.0  # from the papers
_IMAGES_PER_VALIDATION_IMAGE = 6  # derived: the papers hold out 10,000 of MNIST's 60,000

# Receives each epoch's error. An objective takes only parameters, so the trial passes it this way.
_on_epoch: ContextVar[Callable[[int, float], None] | None] = ContextVar("on_epoch", default=None)


@dataclass(frozen=True)
class _Preset:
    epochs: int
    batch_size: int
    learning_rates: tuple[float, float]
    penalties: tuple[float, float]
    timed_images: int


_PRESETS = {
    "quick": _Preset(3, 600, (1e-4, 1.0), (1e-8, 1e-2), timed_images=500),
    "paper": _Preset(150, 4000, (math.exp(-20), 1.0), (math.exp(-20), 1.0), timed_images=10_000),
}


class MNISTTask(Task):
    """Minimise a network's validation ``error`` and its prediction ``time_ratio``.

    The time is relative to the fastest network, which has one layer of five units. The constraint
    ``area_excess`` is the chip's area in mm² minus one. A network that diverges has error 1.

    Args:
        images: 28 by 28 images, flat or not, with pixels from 0 to 255 or from 0 to 1. One in six
            is held out for validation.
        labels: The digit in each image.
        preset: "quick" (3 epochs) or "paper" (150 epochs and the papers' wide ranges).
        epochs: Replaces the preset's number.
        prune: Stop a trial when ``should_prune`` says so. Every epoch is reported either way.
        constrained: ``False`` leaves out the chip, with its constraint and its two parameters, as
            in PESMO's experiment.
        area_model: Replaces :func:`chip_area`, and takes the same three arguments.
        seed: Fixes the validation set, the initial weights, the dropout and the batches.
    """

    def __init__(
        self,
        images: Any,
        labels: Any,
        *,
        preset: str = "quick",
        epochs: int | None = None,
        prune: bool = False,
        constrained: bool = True,
        area_model: Callable[[Sequence[int], int, int], float] = chip_area,
        seed: int = 0,
    ) -> None:
        super().__init__(preset, seed)
        self._preset = _PRESETS[preset]
        epochs = self._preset.epochs if epochs is None else epochs
        self._epochs = _arguments.whole_number("epochs", epochs, 1)
        _arguments.flag("prune", prune)
        self._prune = prune
        self._area_model = area_model
        pixels = _as_pixels(images)
        order = np.random.default_rng(seed).permutation(len(pixels))
        self._pixels, self._labels = pixels[order], _as_labels(labels, len(pixels))[order]
        n_held_out = len(pixels) // _IMAGES_PER_VALIDATION_IMAGE
        self._validation, self._training = slice(n_held_out), slice(n_held_out, None)
        self.objectives = {"error": self._error, "time_ratio": self._time_ratio}
        self.constraints = {"area_excess": self._area_excess} if constrained else {}

    def suggest(self, trial: BaseTrial) -> dict[str, Any]:
        rates, penalties = self._preset.learning_rates, self._preset.penalties
        params = {
            "n_layers": trial.suggest_int("n_layers", 1, 3),
            "n_units": trial.suggest_int("n_units", _MIN_UNITS, 300, log=True),
            "learning_rate": trial.suggest_float("learning_rate", *rates, log=True),
            "dropout": trial.suggest_float("dropout", 0.0, 0.9),
            "l1": trial.suggest_float("l1", *penalties, log=True),
            "l2": trial.suggest_float("l2", *penalties, log=True),
        }
        if self.constraints:
            # Exponents keep the order of 1, 2, ..., 32, which a categorical would hide.
            params["log2_partition"] = trial.suggest_int("log2_partition", 0, 5)
            params["log2_unrolling"] = trial.suggest_int("log2_unrolling", 0, 5)
        return params

    def __call__(self, trial: BaseTrial) -> tuple[float, ...]:
        """Return the error and the time ratio, reporting them during training.

        The time ratio needs no training, and is reported at step 0. The error follows after each
        epoch.
        """
        params = self._constrain(trial)
        ratio = self.objectives["time_ratio"](params)

        def report(epoch: int, error: float | None) -> None:
            with self._storing():
                optuna_mobo.report(trial, [error, ratio], epoch, self._epochs)
                stop = self._prune and epoch < self._epochs and optuna_mobo.should_prune(trial)
            if stop:
                raise TrialPruned(f"Stopped after {epoch} of {self._epochs} epochs.")

        try:
            report(0, None)
        except (TypeError, ValueError):  # A finished trial, or the task inside another objective.
            if self._prune:
                raise
            return self.objectives["error"](params), ratio
        token = _on_epoch.set(report)
        try:
            return self.objectives["error"](params), ratio
        finally:
            _on_epoch.reset(token)

    def build_model(self, chosen: HasParams | Params) -> keras.Model:
        """Return the network with the parameters of ``chosen``, trained as when it was scored.

        ``chosen`` is a trial, a recommended point or a parameter dict. The network maps rows of 784
        pixels, from 0 to 1, to the probabilities of the ten digits.
        """
        network, loss_is_finite = self._train(params_of(chosen))
        if not loss_is_finite:
            warn("The network diverged in training, so its predictions are meaningless.")
        return network

    def _fingerprint(self) -> str:
        return digest(self._pixels, self._labels)

    def _baseline(self) -> Baseline:
        commonest = np.bincount(self._labels[self._training]).argmax()
        return Baseline(float(np.mean(self._labels[self._validation] != commonest)))

    def _train(self, params: Params) -> tuple[keras.Model, bool]:
        """Return the trained network, and False if its loss diverged to NaN or infinity."""
        network = build_network(_layer_sizes(params), params, self._seed)
        callback = _on_epoch.get()
        loss_is_finite = train(
            network,
            self._pixels[self._training],
            self._labels[self._training],
            epochs=self._epochs,
            batch_size=self._preset.batch_size,
            seed=self._seed,
            after_epoch=lambda epoch: callback(epoch, self._score(network)) if callback else None,
        )
        return network, loss_is_finite

    def _error(self, params: Params) -> float:
        network, loss_is_finite = self._train(params)
        return self._score(network) if loss_is_finite else 1.0

    def _score(self, network: keras.Model) -> float:
        """Return the error rate on the validation images, or 1 if any output is not finite."""
        probabilities = network.predict_on_batch(self._pixels[self._validation])
        if not np.isfinite(probabilities).all():
            return 1.0
        return float(np.mean(probabilities.argmax(axis=1) != self._labels[self._validation]))

    def _time_ratio(self, params: Params) -> float:
        fastest = _layer_sizes({"n_layers": 1, "n_units": _MIN_UNITS})
        return time_ratio(_layer_sizes(params), fastest, self._pixels[: self._preset.timed_images])

    def _area_excess(self, params: Params) -> float:
        partition, unrolling = 2 ** params["log2_partition"], 2 ** params["log2_unrolling"]
        return float(self._area_model(_layer_sizes(params), partition, unrolling)) - _MAX_AREA_MM2


def _layer_sizes(params: Params) -> list[int]:
    return [_N_PIXELS, *[params["n_units"]] * params["n_layers"], _N_CLASSES]


def _as_pixels(images: Any) -> np.ndarray:
    """Return the images as rows of 784 floats from 0 to 1."""
    pixels = np.asarray(images, dtype=np.float32)
    if math.prod(pixels.shape[1:]) != _N_PIXELS or len(pixels) < _IMAGES_PER_VALIDATION_IMAGE:
        raise ValueError(
            f"images must be {_IMAGES_PER_VALIDATION_IMAGE} or more images of 28 by 28 pixels, "
            f"but their shape is {pixels.shape}."
        )
    if not 0 <= pixels.min() <= pixels.max() <= 255:
        raise ValueError("Every pixel must be a number from 0 to 255, or from 0 to 1.")
    return pixels.reshape(-1, _N_PIXELS) / (255 if pixels.max() > 1 else 1)


def _as_labels(labels: Any, n_images: int) -> np.ndarray:
    digits = np.asarray(labels, dtype=float)  # OpenML's copy has them as text.
    if digits.shape != (n_images,) or not np.isin(digits, range(_N_CLASSES)).all():
        raise ValueError(f"labels must be one digit from 0 to 9 for each of {n_images} images.")
    return digits.astype(np.int64)
