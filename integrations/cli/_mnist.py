"""``optuna-mobo mnist``."""

from argparse import Namespace

from .._keras import keras
from ..mnist import MNISTTask, load_mnist
from ._console import say
from ._saving import ModelFile
from ._studies import Studies
from ._tuning import tune

_MODEL_FILE = ModelFile(
    "model.keras",
    keras.saving.save_model,
    f"keras.saving.load_model({{path!r}}), with KERAS_BACKEND={keras.backend.backend()}",
    suffix=".keras",
)


def mnist(args: Namespace) -> None:
    _MODEL_FILE.check(args)
    images, labels = load_mnist(args.data)
    task = MNISTTask(
        images, labels, preset=args.preset, epochs=args.epochs, prune=args.prune, seed=args.seed
    )
    say(f"Tuning a network on {len(images):,} MNIST images from {args.data}.")
    own_epochs = {} if task._epochs == task._preset.epochs else {"epochs": task._epochs}
    studies = Studies.look(args, f"{task._epochs}epochs" * bool(own_epochs), "prune" * args.prune)
    tune(task, studies.open(task, None, **own_epochs), studies.sources, args, _MODEL_FILE)
