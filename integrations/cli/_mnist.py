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
    settings, traits = {}, []
    if task._epochs != task._preset.epochs:
        settings, traits = {"epochs": task._epochs}, [f"{task._epochs}epochs"]
    studies = Studies.look(args, *traits, "prune" if args.prune else "")
    tune(task, studies.open(task, None, **settings), studies.sources, args, _MODEL_FILE)
