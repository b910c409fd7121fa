"""Every task, by name. Defaults are chosen on ``TUNING``; ``HELD_OUT`` only confirms them."""

from benchmarks.tuning.recorded import TableTask
from benchmarks.tuning.surrogates import SurrogateTask
from benchmarks.tuning.task import Task


def _hpolib(name: str, dataset: str) -> dict[str, Task]:
    return {f"{name}-{cost}": TableTask("HPOLib", dataset, cost) for cost in ("size", "time")}


def _lcbench(dataset: str) -> dict[str, Task]:
    return {
        f"lcbench-{dataset}-{cost}": SurrogateTask("lcbench", dataset, cost)
        for cost in ("time", "weights")
    }


TUNING: dict[str, Task] = {
    **_hpolib("protein", "protein_structure"),
    **_hpolib("naval", "naval_propulsion"),
    "vehicle": TableTask("HPOBench", "vehicle", "time"),
    "cifar10": TableTask("NASBench201", "cifar10", "latency"),
    **_lcbench("167152"),
    **_lcbench("167185"),
    "xgboost-12": SurrogateTask("rbv2_xgboost", "12", "time"),
    "rpart-41163": SurrogateTask("rbv2_rpart", "41163", "memory"),
    "super-1489": SurrogateTask("iaml_super", "1489", "memory"),
}

HELD_OUT: dict[str, Task] = {
    **_hpolib("parkinsons", "parkinsons_telemonitoring"),
    "car": TableTask("HPOBench", "car", "time"),
    "phoneme": TableTask("HPOBench", "phoneme", "time"),
    "cifar100": TableTask("NASBench201", "cifar100", "latency"),
    **_lcbench("189873"),
    "rpart-1476": SurrogateTask("rbv2_rpart", "1476", "memory"),
    "super-1067": SurrogateTask("iaml_super", "1067", "memory"),
}

TASKS = TUNING | HELD_OUT
TABLES = [name for name, task in TASKS.items() if isinstance(task, TableTask)]
SURROGATES = [name for name in TASKS if name not in TABLES]

GROUPS = {
    "tuning": list(TUNING),
    "held-out": list(HELD_OUT),
    "tables": TABLES,
    "surrogates": SURROGATES,
}
