"""The wide benchmark's tasks, named ``source/data set/objective+objective`` or ``grids/file``.

Defaults are chosen on ``TUNING``. ``HELD_OUT`` is only for judging them afterwards.
"""

from benchmarks.problems import tables
from benchmarks.problems.base import Tuning
from benchmarks.problems.grids import Grid
from benchmarks.problems.surrogates import SurrogateBenchmark

TUNING = [
    "HPOBench/australian/val_acc+train_time",
    "HPOBench/vehicle/val_acc+train_time",
    "HPOLib/naval_propulsion/val_loss+model_size",
    "HPOLib/naval_propulsion/val_loss+train_time",
    "HPOLib/protein_structure/val_loss+model_size",
    "HPOLib/protein_structure/val_loss+train_time",
    "NASBench201/cifar10/val_acc+latency",
    "grids/edbo_arylation",
    "grids/gpu_convolution",
    "grids/moot_lrzip",
    "grids/moot_mysql",
    "grids/moot_storm_rs6",
    "grids/nas_macro",
    "grids/olympus_redoxmers",
    "grids/spatial_blackscholes",
    "grids/spector_mergesort",
    "iaml_ranger/40981/mmce+timepredict",
    "iaml_ranger/41146/mmce+rammodel",
    "iaml_rpart/1489/logloss+ias",
    "iaml_rpart/40981/mmce+rammodel",
    "iaml_super/1489/mmce+rammodel",
    "iaml_xgboost/1067/logloss+timetrain",
    "iaml_xgboost/41146/mmce+rammodel",
    "lcbench/167152/val_accuracy+weights",
    "lcbench/167168/val_accuracy+time",
    "lcbench/167168/val_accuracy+weights",
    "lcbench/167181/val_accuracy+time",
    "lcbench/167184/val_accuracy+time",
    "lcbench/167185/val_accuracy+weights",
    "lcbench/167190/val_accuracy+time",
    "lcbench/167190/val_accuracy+weights",
    "lcbench/189862/val_accuracy+time",
    "lcbench/189862/val_accuracy+weights",
    "lcbench/189866/val_accuracy+time",
    "lcbench/189906/val_accuracy+time",
    "lcbench/3945/val_accuracy+time",
    "lcbench/3945/val_accuracy+weights",
    "rbv2_rpart/1063/acc+memory",
    "rbv2_rpart/1480/logloss+timetrain",
    "rbv2_rpart/181/acc+memory",
    "rbv2_rpart/41169/logloss+timetrain",
    "rbv2_xgboost/1049/acc+timetrain",
    "rbv2_xgboost/1479/acc+timepredict",
    "rbv2_xgboost/1510/logloss+memory",
    "rbv2_xgboost/37/acc+timetrain",
    "rbv2_xgboost/40981/acc+timetrain",
    "rbv2_xgboost/4134/acc+timepredict",
    "rbv2_xgboost/470/logloss+memory",
]
HELD_OUT = [
    "HPOBench/car/val_acc+train_time",
    "HPOBench/phoneme/val_acc+train_time",
    "HPOLib/parkinsons_telemonitoring/val_loss+model_size",
    "HPOLib/parkinsons_telemonitoring/val_loss+train_time",
    "NASBench201/cifar100/val_acc+model_size",
    "grids/moot_storm_wc3",
    "grids/moot_x264",
    "grids/olympus_lnp3",
    "grids/spector_bfs",
    "iaml_super/1067/mmce+rammodel",
    "lcbench/126025/val_accuracy+time",
    "lcbench/167149/val_accuracy+weights",
    "lcbench/168329/val_accuracy+weights",
    "lcbench/168331/val_accuracy+weights",
    "lcbench/168335/val_accuracy+time",
    "lcbench/189873/val_accuracy+time",
    "lcbench/189873/val_accuracy+weights",
    "lcbench/189909/val_accuracy+time",
    "lcbench/34539/val_accuracy+time",
    "lcbench/7593/val_accuracy+weights",
    "rbv2_rpart/1457/logloss+timetrain",
    "rbv2_rpart/1475/acc+memory",
    "rbv2_rpart/1476/acc+memory",
    "rbv2_rpart/1590/acc+memory",
    "rbv2_rpart/188/logloss+timetrain",
    "rbv2_rpart/40975/logloss+timetrain",
    "rbv2_rpart/41143/acc+memory",
    "rbv2_rpart/4534/acc+memory",
    "rbv2_rpart/470/logloss+timetrain",
    "rbv2_xgboost/151/acc+timetrain",
    "rbv2_xgboost/23512/acc+timetrain",
    "rbv2_xgboost/307/acc+timetrain",
    "rbv2_xgboost/377/acc+timetrain",
    "rbv2_xgboost/40923/logloss+memory",
    "rbv2_xgboost/40975/logloss+memory",
    "rbv2_xgboost/41143/logloss+memory",
    "rbv2_xgboost/469/logloss+memory",
]


def _task(name: str) -> Tuning:
    source, dataset, *rest = name.split("/")
    if source == "grids":
        return Grid(name, f"{dataset}.csv")
    quality, cost = rest[0].split("+")
    if source in tables.QUALITY:
        cost_of_column = {column: short for short, column in tables.COSTS.items()}
        return tables.TabularBenchmark(name, source, dataset, cost_of_column[cost])
    return SurrogateBenchmark(name, source, dataset, (quality, cost))


TASKS = {name: _task(name) for name in TUNING + HELD_OUT}
