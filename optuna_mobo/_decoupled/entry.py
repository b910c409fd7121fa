"""``optimize_decoupled``: the public entry to a decoupled run."""

import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from typing import Any

from optuna import Study
from optuna.trial import Trial
from tqdm.auto import tqdm

from optuna_mobo import _arguments
from optuna_mobo._decoupled.ask_tell import DecoupledOptimizer
from optuna_mobo._decoupled.budget import Budget
from optuna_mobo._decoupled.loop import Functions, Run
from optuna_mobo._errors import warn

_TIMED_BAR: dict[str, Any] = {"bar_format": "{l_bar}{bar}| {elapsed}<{remaining}{postfix}"}


def optimize_decoupled(
    study: Study,
    suggest: Callable[[Trial], Any],
    objectives: Functions,
    constraints: Functions | None = None,
    *,
    costs: Mapping[str, float] | None = None,
    n_evaluations: int | None = None,
    max_cost: float | None = None,
    timeout: float | None = None,
    executor: Executor | None = None,
    catch: Iterable[type[Exception]] | type[Exception] = (),
    show_progress_bar: bool = False,
) -> None:
    """Evaluate one black box at a time, where it gives the most information for its cost.

    The run starts and ends with full trials, the last ones on the recommended front. In between,
    each trial holds one call and is stored as pruned, with its results in its user attributes.
    The limits apply to this call alone; with none, it runs until it is interrupted.

    Args:
        study: Its sampler must be a :class:`PESMOSampler` or a :class:`MESMOCPlusSampler`.
        suggest: Calls a trial's ``suggest_*`` methods and returns the parameters.
        objectives: Functions of those parameters by name, in the order of the study's directions.
            A function listed under several names is called once and returns a dict of them.
        constraints: Likewise. A value of zero or less is feasible.
        costs: The cost of each output, in any one unit. By default, calls are timed in seconds.
        n_evaluations: The most calls of black boxes.
        max_cost: The most total cost.
        timeout: Seconds after which no call starts.
        executor: Runs calls in parallel, as many as it has workers.
        catch: Exceptions that fail a trial without ending the run, as in ``study.optimize``.
        show_progress_bar: Show the cost paid, and the calls made or the time elapsed.
    """
    functions = _functions("objectives", objectives) | _functions("constraints", constraints or {})
    caught = tuple(catch) if isinstance(catch, Iterable) else (catch,)
    if not all(isinstance(kind, type) and issubclass(kind, BaseException) for kind in caught):
        raise TypeError(f"catch must be exception classes, such as (ValueError,), not {catch!r}.")
    if not isinstance(executor, Executor | None):
        raise TypeError(
            f"executor must be a concurrent.futures.Executor, not {executor!r}. With Dask, pass "
            "client.get_executor()."
        )
    if n_evaluations is not None:
        n_evaluations = _arguments.whole_number("n_evaluations", n_evaluations, 0)
    budget = Budget(
        math.inf if n_evaluations is None else n_evaluations,
        math.inf if max_cost is None else _arguments.number("max_cost", max_cost, 0),
        math.inf if timeout is None else _arguments.number("timeout", timeout, 0),
    )
    together = {tuple(n for n in functions if functions[n] == f) for f in functions.values()}
    optimizer = DecoupledOptimizer(
        study, suggest, objectives, constraints, costs=costs, together=together
    )
    style = _TIMED_BAR | {"total": timeout} if budget.is_only_time else {"total": n_evaluations}
    with tqdm(unit="call", disable=not show_progress_bar, **style) as bar:
        Run(study, optimizer, functions, budget, executor, caught, bar).execute()
    if budget.calls_made == 0 and n_evaluations != 0:
        warn("The budget is too small to measure every metric once, so nothing was evaluated.")


def _functions(argument: str, value: Any) -> dict[str, Callable[[Any], Any]]:
    """Return the user's ``argument`` as functions by name, or raise ``TypeError``."""
    if not isinstance(value, Mapping) or not all(map(callable, value.values())):
        raise TypeError(
            f"{argument} must map names to functions of the parameters, such as "
            f"{{'error': train}}, not {value!r}."
        )
    return dict(value)
