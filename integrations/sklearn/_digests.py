"""Hashes of data, functions and other objects that are the same in every process."""

import dis
import functools
import hashlib
import inspect
import site
import sysconfig
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import joblib
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.frozen import FrozenEstimator

from ._axes import label_of

_LIBRARY_FOLDERS = sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages()
_MUTATORS = {"append", "extend", "add", "update", "setdefault", "pop", "STORE_SUBSCR", "STORE_ATTR"}


def data_digest(data: Any) -> str:
    """Return a hash of the values in ``data``, whatever their layout in memory."""
    if sparse.issparse(data):
        return joblib.hash([data_digest(part) for part in sparse.find(data)])
    with suppress(TypeError, ValueError):  # Raised unless it is a table of plain cells.
        data = pd.util.hash_pandas_object(pd.DataFrame(data), index=False).to_numpy().tobytes()
    return joblib.hash(np.ascontiguousarray(data) if isinstance(data, np.ndarray) else data)


def digest(value: Any, by_class: Collection[int] = ()) -> str:
    """Return a hash of what ``value`` was made from, without what it has recorded since.

    The objects whose ids are in ``by_class`` count only by their class.
    """
    text = repr(_described(value, frozenset(by_class)))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _described(value: Any, by_class: frozenset[int]) -> Any:
    """Return ``value`` as nested lists of plain values."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str | bytes | int | float | None):
        return value
    if isinstance(value, type | ModuleType):
        return value.__name__
    if id(value) in by_class or isinstance(value, Iterator):
        return type(value).__name__
    if isinstance(value, np.ndarray | pd.DataFrame | pd.Series) or sparse.issparse(value):
        return data_digest(value) if value.ndim else value.item()
    inner = functools.partial(_described, by_class=by_class | {id(value)})  # That ends any cycle.
    if isinstance(value, Mapping):
        return sorted(([inner(key), inner(item)] for key, item in value.items()), key=repr)
    if isinstance(value, set | frozenset):
        return sorted(map(inner, value), key=repr)
    return [inner(part) for part in (value if isinstance(value, list | tuple) else _parts(value))]


def _parts(value: Any) -> list[Any]:
    """Return what a function or another object is made from."""
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, FunctionType):
        return _function_parts(value)
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, FrozenEstimator):  # Its clones keep the fit.
        return [joblib.hash(value.estimator)]
    if hasattr(value, "get_params"):
        return [type(value), value.get_params(deep=False)]
    if hasattr(value, "__array__"):
        return [np.asarray(value)]
    if not hasattr(value, "__dict__") or isinstance(value, np.ufunc):
        return [label_of(value)]
    name, call = getattr(value, "__name__", None), vars(type(value)).get("__call__")
    return [type(value), name, call, _arguments(value)]


def _function_parts(function: FunctionType) -> list[Any]:
    """Return a function's code and the variables that it reads. A library's counts by its name.

    A variable that the function may itself change, such as a list of its calls, is left out.
    """
    code = function.__code__
    variables = {}
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # It has no value yet.
            variables[name] = cell.cell_contents
    if code.co_filename.startswith(_LIBRARY_FOLDERS):
        plain = {n: v for n, v in variables.items() if isinstance(v, str | float | FunctionType)}
        return [function.__qualname__, plain]
    steps = _instructions(code)
    read = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    variables |= {name: function.__globals__[name] for name in read & function.__globals__.keys()}
    written = {step.argval for step in steps if step.opname in ("STORE_DEREF", "STORE_GLOBAL")}
    if any(step.opname in _MUTATORS or step.argval in tuple(_MUTATORS) for step in steps):
        written |= {name for name, v in variables.items() if _may_keep_records(v)}
    variables = {name: value for name, value in variables.items() if name not in written}
    return [code, function.__defaults__, function.__kwdefaults__, variables]


def _may_keep_records(value: Any) -> bool:
    is_object = hasattr(value, "__dict__") and not callable(value) and not hasattr(value, "shape")
    return is_object or isinstance(value, list | dict | set)


def _instructions(code: CodeType) -> list[dis.Instruction]:
    nested = [_instructions(inner) for inner in code.co_consts if isinstance(inner, CodeType)]
    return sum(nested, list(dis.get_instructions(code)))


def _arguments(value: Any) -> dict[str, Any]:
    """Return the attributes that keep an object's arguments, or all if it keeps them otherwise."""
    attributes = {name.lstrip("_"): item for name, item in vars(value).items()}
    if not isinstance(init := type(value).__init__, FunctionType):
        return attributes
    names = list(inspect.signature(init).parameters)[1:]
    kept = {name: attributes[name] for name in names if name in attributes}
    return kept if kept or not names else attributes
