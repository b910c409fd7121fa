"""The user's outputs, grouped by what one call yields."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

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
        objectives = all(index in outputs.objectives for index, _ in self.objectives)
        return objectives and set(self.constraints) <= set(outputs.constraints)

    def evaluation(self, values: Mapping[str, float], cost: float) -> Evaluation:
        objectives = {index: values[name] for index, name in self.objectives}
        return Evaluation(self.name, objectives, {n: values[n] for n in self.constraints}, cost)

    def failure(self, cost: float) -> Evaluation:
        return Evaluation(self.name, {}, {}, cost)


def outputs_of(boxes: Iterable[BlackBox]) -> Outputs:
    outputs = Outputs([], [])
    for box in boxes:
        outputs.objectives.extend(index for index, _ in box.objectives)
        outputs.constraints.extend(box.constraints)
    return outputs


def names(argument: str, value: Any) -> list[str]:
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
    """One black box for each group in ``together``, and one for each output in none."""
    everything = objectives + constraints
    if twice := sorted({name for name in everything if everything.count(name) > 1}):
        raise ValueError(f"objectives and constraints name {twice} twice. Use distinct names.")
    groups = [group for members in together if (group := names("Each group of together", members))]
    grouped = [name for group in groups for name in group]
    if len(grouped) != len(set(grouped) & set(everything)):
        raise ValueError(f"together must use each of {everything} at most once, not {groups}.")
    groups += [[name] for name in everything if name not in grouped]
    if not isinstance(costs, Mapping | None) or set(costs or ()) - set(everything):
        raise ValueError(f"costs must map names from {everything} to numbers, not {costs!r}.")
    return [
        BlackBox(
            tuple((index, name) for index, name in enumerate(objectives) if name in group),
            tuple(name for name in constraints if name in group),
            None if costs is None else _cost(group, costs),
        )
        for group in sorted(groups, key=lambda group: min(map(everything.index, group)))
    ]


def _cost(group: list[str], costs: Mapping[str, float]) -> float:
    """Outputs of one call cost what the dearest of them does."""
    given = [
        _arguments.number(f"costs[{name!r}]", costs[name], 0) for name in group if name in costs
    ]
    if not given:
        raise ValueError(
            f"costs has no entry for {group[0]!r}. Give a cost for every black box, or leave "
            "costs out to have them all timed."
        )
    return max(given)
