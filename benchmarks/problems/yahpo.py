"""YAHPO Gym's surrogates: neural networks that were fitted to recorded trainings.

Their folder has a subfolder for each scenario, with ``model.onnx``,
``encoding.json`` and ``config_space.json`` from ``slds-lmu/yahpo_data``. Three scenarios use that
repository's ``new_model.onnx`` instead, under either name.
"""

import json
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import BaseTrial

from benchmarks.problems.base import Array, Params, Space, ask

INACTIVE = "#na#"


class Layout(NamedTuple):
    """The order of a model's columns, which its files do not state. The data set comes first."""

    categorical: str
    numeric: str
    outputs: str
    full_fidelity: Params
    model_files: Sequence[str] = ("model.onnx",)  # The first that exists is used.


_BOOSTING = (
    "nrounds eta gamma lambda alpha subsample max_depth min_child_weight colsample_bytree "
    "colsample_bylevel rate_drop skip_drop"
)
_RBV2_OUTPUTS = "acc bac auc brier f1 logloss timetrain timepredict memory"
_IAML_OUTPUTS = "mmce f1 auc logloss ramtrain rammodel rampredict timetrain timepredict mec ias nf"
_RETRAINED = ("new_model.onnx", "model.onnx")
LAYOUTS = {
    "lcbench": Layout(
        "OpenML_task_id",
        "epoch batch_size learning_rate momentum weight_decay num_layers max_units max_dropout",
        "time val_accuracy val_cross_entropy val_balanced_accuracy test_cross_entropy "
        "test_balanced_accuracy",
        {"epoch": 52},
    ),
    "rbv2_xgboost": Layout(
        "task_id booster num.impute.selected.cpo",
        f"{_BOOSTING} trainsize repl",
        _RBV2_OUTPUTS,
        {"trainsize": 1.0, "repl": 10},
    ),
    "rbv2_rpart": Layout(
        "task_id num.impute.selected.cpo",
        "cp maxdepth minbucket minsplit trainsize repl",
        _RBV2_OUTPUTS,
        {"trainsize": 1.0, "repl": 10},
    ),
    "iaml_super": Layout(
        "task_id learner ranger.replace ranger.respect.unordered.factors ranger.splitrule "
        "xgboost.booster",
        "ranger.num.trees ranger.sample.fraction ranger.mtry.ratio ranger.min.node.size "
        "ranger.num.random.splits rpart.cp rpart.maxdepth rpart.minbucket rpart.minsplit "
        "glmnet.alpha glmnet.s "
        + "".join(f"xgboost.{name} " for name in _BOOSTING.split())
        + "trainsize",
        _IAML_OUTPUTS,
        {"trainsize": 1.0},
    ),
    "iaml_ranger": Layout(
        "task_id replace respect.unordered.factors splitrule",
        "num.trees sample.fraction mtry.ratio min.node.size num.random.splits trainsize",
        _IAML_OUTPUTS,
        {"trainsize": 1.0},
        _RETRAINED,
    ),
    "iaml_rpart": Layout(
        "task_id",
        "cp maxdepth minbucket minsplit trainsize",
        _IAML_OUTPUTS,
        {"trainsize": 1.0},
        _RETRAINED,
    ),
    "iaml_xgboost": Layout(
        "task_id booster", f"{_BOOSTING} trainsize", _IAML_OUTPUTS, {"trainsize": 1.0}, _RETRAINED
    ),
}


class Scenario:
    """One surrogate, and the space that it was fitted on."""

    def __init__(self, model: Path, layout: Layout) -> None:
        folder, runtime = model.parent, import_module("onnxruntime")
        options = runtime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        self._session = runtime.InferenceSession(str(model), options)
        self._layout = layout
        self._codes = json.loads((folder / "encoding.json").read_text())
        self._instance = layout.categorical.split()[0]

        space = json.loads((folder / "config_space.json").read_text())
        self._conditions = {entry["child"]: entry for entry in space["conditions"]}
        fixed = {self._instance, *layout.full_fidelity}
        # The file lists parents before their children.
        free = (entry for entry in space["hyperparameters"] if entry["name"] not in fixed)
        self.space: Space = {entry["name"]: _distribution(entry) for entry in free}

    def is_active(self, name: str, params: Params) -> bool:
        return name not in self._conditions or _holds(self._conditions[name], params)

    def suggest(self, trial: BaseTrial) -> Params:
        params: Params = {}
        for name, kind in self.space.items():
            if self.is_active(name, params):
                params[name] = ask(trial, name, kind)
        return params

    def predict(self, dataset: str, points: Sequence[Params]) -> dict[str, Array]:
        """Each output ``(n,)``. A point that names no fidelity, such as ``epoch``, has the full."""
        categorical, numeric, outputs = (names.split() for names in self._layout[:3])
        rows = [{**self._layout.full_fidelity, self._instance: dataset, **p} for p in points]
        codes = [[self._codes[n][row.get(n, INACTIVE)] for n in categorical] for row in rows]
        numbers = [[row.get(name, 0) for name in numeric] for row in rows]
        x_cat, x_cont = np.array(codes, np.int32), np.array(numbers, np.float32)
        # The model of iaml_super takes one row at a time.
        size = 1 if self._session.get_inputs()[0].shape[0] == 1 else len(rows)
        batches = [slice(start, start + size) for start in range(0, len(rows), size)]
        inputs = [{"x_cat": x_cat[batch], "x_cont": x_cont[batch]} for batch in batches]
        predicted = np.vstack([self._session.run(None, x)[0] for x in inputs]).astype(float)
        return dict(zip(outputs, predicted.T, strict=True))


@cache
def scenario(folder: Path, name: str) -> Scenario:
    for file in LAYOUTS[name].model_files:
        if (folder / name / file).is_file():
            return Scenario(folder / name / file, LAYOUTS[name])
    raise FileNotFoundError(f"{folder} has no {name}/model.onnx.")


def _holds(condition: Mapping[str, Any], params: Params) -> bool:
    if condition["type"] == "AND":
        return all(_holds(part, params) for part in condition["conditions"])
    allowed = condition["values"] if condition["type"] == "IN" else [condition["value"]]
    return params.get(condition["parent"]) in allowed


def _distribution(parameter: dict[str, Any]) -> Any:
    if parameter["type"] == "categorical":
        return CategoricalDistribution(parameter["choices"])
    kind = IntDistribution if parameter["type"] == "uniform_int" else FloatDistribution
    return kind(parameter["lower"], parameter["upper"], log=parameter["log"])
