"""The user's outputs, grouped by what one call yields."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from optuna_mobo import _arguments
from optuna_mobo._study.records import Evaluation, Outputs


@dataclass(frozen=True)
class BlackBox:
    objectives: tuple[tuple[int, str], ...]  # position in the study's directions, and name
    constraints: tuple[str, ...]
    given_cost: float | None

    @property
    def outputs(self) -> tuple[str, ...]:
        return (*(name for _, name in self.objectives), *self.constraints)

    @property
    def name(self) -> str:
        return "+".join(self.outputs)

    def is_in(self, outputs: Outputs) -> bool:
        """Return whether ``outputs`` includes all of this black box's."""
        objectives = all(index in outputs.objectives for index, _ in self.objectives)
        return objectives and set(self.constraints) <= set(outputs.constraints)

    def evaluation(self, values: Mapping[str, float], cost: float) -> Evaluation:
        objectives = {index: values[name] for index, name in self.objectives}
        return Evaluation(self.name, objectives, {n: values[n] for n in self.constraints}, cost)


Costs: TypeAlias = dict[BlackBox, float]  # of one call of each


def outputs_of(boxes: Sequence[BlackBox]) -> Outputs:
    objectives = [index for box in boxes for index, _ in box.objectives]
    return Outputs(objectives, [name for box in boxes for name in box.constraints])


def names(argument: str, value: Any) -> list[str]:
    """Return the user's ``argument`` as a list of names, or raise ``TypeError``."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        listed = list(value)
        if all(isinstance(name, str) and name for name in listed):
            return listed
    raise TypeError(f"{argument} must hold names, such as ['error', 'size'], not {value!r}.")


def black_boxes(
    objectives: list[str],
    constraints: list[str],
    together: Iterable[Sequence[str]],
    costs: Mapping[str, float] | None,
) -> list[BlackBox]:
    """Return one black box for each group in ``together``, and one for each other output."""
    outputs = objectives + constraints
    if duplicates := sorted({name for name in outputs if outputs.count(name) > 1}):
        raise ValueError(f"objectives and constraints name {duplicates} twice. Use distinct names.")
    groups = [group for members in together if (group := names("Each group of together", members))]
    grouped = [name for group in groups for name in group]
    if len(grouped) != len(set(grouped) & set(outputs)):
        raise ValueError(f"together must use each of {outputs} at most once, not {groups}.")
    groups += [[name] for name in outputs if name not in grouped]
    if not isinstance(costs, Mapping | None) or set(costs or ()) - set(outputs):
        raise ValueError(f"costs must map names from {outputs} to numbers, not {costs!r}.")
    return [
        BlackBox(
            tuple((index, name) for index, name in enumerate(objectives) if name in group),
            tuple(name for name in constraints if name in group),
            None if costs is None else _group_cost(group, costs),
        )
        for group in sorted(groups, key=lambda group: min(map(outputs.index, group)))
    ]


def _group_cost(group: list[str], costs: Mapping[str, float]) -> float:
    """Return the cost of a call that yields the whole group: that of its most expensive output."""
    if not (listed := [name for name in group if name in costs]):
        raise ValueError(
            f"costs has no entry for {group[0]!r}. Give a cost for every black box, or leave "
            "costs out to have them all timed."
        )
    return max(_arguments.number(f"costs[{name!r}]", costs[name], 0) for name in listed)
