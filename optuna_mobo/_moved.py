"""Where released pickles look for classes that have since moved, or are no longer used."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# For each released module, under ``optuna_mobo``: its classes, and the module that has them now.
_MOVED = {
    "_recommend": (("Recommendation", "RecommendedPoint"), "_inspection.recommendation"),
    "_decoupled.optimizer": (("Request",), "_decoupled.ask_tell"),
    "_study_model.modeller": (("Modeller",), "_samplers.pickles"),
    "integrations._features": (("FeatureEncoder",), "integrations.ensemble._features"),
    "integrations._trees": (("TreeEnsemble",), "integrations.ensemble._trees"),
}


class _Forwarder(ModuleType):
    def __getattr__(self, name: str) -> Any:
        names, home = _MOVED[self.__name__.removeprefix("optuna_mobo.")]
        if name not in names:
            raise AttributeError(name)
        return getattr(import_module(f"optuna_mobo.{home}"), name)


def forward_moved_modules() -> None:
    for module in _MOVED:
        sys.modules[f"optuna_mobo.{module}"] = _Forwarder(f"optuna_mobo.{module}")
