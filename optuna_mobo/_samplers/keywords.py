"""Show the keywords that samplers share in each sampler's signature and docstring."""

import inspect
import re
import textwrap
from typing import TypeVar

Class = TypeVar("Class", bound=type)


def _parameters(cls: type) -> dict[str, inspect.Parameter]:
    """Return the constructor's keywords, then those that ``**`` passes to its base classes."""
    parameters: dict[str, inspect.Parameter] = {}
    for ancestor in cls.__mro__[:-1]:
        if constructor := vars(ancestor).get("__init__"):
            for name, parameter in inspect.signature(constructor).parameters.items():
                if parameter.kind == parameter.KEYWORD_ONLY:
                    parameters.setdefault(name, parameter)
    return parameters


def defaults(cls: type) -> dict[str, object]:
    return {name: parameter.default for name, parameter in _parameters(cls).items()}


def public_sampler(cls: Class) -> Class:
    """Give a sampler every keyword in its signature and its ``Args``, and its public module.

    Each keyword is described once, in the ``Args`` that end the docstring of its own class.
    """
    parameters, constructor = _parameters(cls), vars(cls)["__init__"]
    signature = inspect.signature(constructor)
    self = signature.parameters["self"]
    constructor.__signature__ = signature.replace(parameters=[self, *parameters.values()])

    descriptions: dict[str, str] = {}
    for ancestor in reversed(cls.__mro__):
        section = inspect.cleandoc(ancestor.__doc__ or "").partition("Args:\n")[2]
        for entry in re.split(r"\n(?=\w)", textwrap.dedent(section)):
            descriptions[entry.partition(":")[0]] = entry
    if cls.__doc__:  # Python's -OO strips docstrings.
        summary = inspect.cleandoc(cls.__doc__).partition("Args:\n")[0].rstrip()
        entries = "\n".join(descriptions[name] for name in parameters)
        cls.__doc__ = f"{summary}\n\nArgs:\n{textwrap.indent(entries, '    ')}\n"
    cls.__module__ = "optuna_mobo"  # Pickles name it, so private modules stay free to move.
    return cls
