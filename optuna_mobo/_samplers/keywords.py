"""Show the keywords that samplers share wherever people look for them."""

import inspect
import re
import textwrap
from typing import TypeVar

Class = TypeVar("Class", bound=type)


def _parameters(kind: type) -> dict[str, inspect.Parameter]:
    """Its own keywords, then those that ``**`` hands to its base classes."""
    found: dict[str, inspect.Parameter] = {}
    for ancestor in kind.__mro__[:-1]:
        if constructor := vars(ancestor).get("__init__"):
            for name, parameter in inspect.signature(constructor).parameters.items():
                if parameter.kind == parameter.KEYWORD_ONLY:
                    found.setdefault(name, parameter)
    return found


def defaults(kind: type) -> dict[str, object]:
    return {name: parameter.default for name, parameter in _parameters(kind).items()}


def public_sampler(kind: Class) -> Class:
    """Give a sampler every keyword in its signature and its ``Args``, and its public module.

    Each keyword is described once, in the ``Args`` that end the docstring of its own class.
    """
    parameters, constructor = _parameters(kind), vars(kind)["__init__"]
    signature = inspect.signature(constructor)
    self = signature.parameters["self"]
    constructor.__signature__ = signature.replace(parameters=[self, *parameters.values()])

    meanings: dict[str, str] = {}
    for ancestor in reversed(kind.__mro__):
        section = inspect.cleandoc(ancestor.__doc__ or "").partition("Args:\n")[2]
        for entry in re.split(r"\n(?=\w)", textwrap.dedent(section)):
            meanings[entry.partition(":")[0]] = entry
    if kind.__doc__:  # Python's -OO strips docstrings.
        summary = inspect.cleandoc(kind.__doc__).partition("Args:\n")[0].rstrip()
        entries = "\n".join(meanings[name] for name in parameters)
        kind.__doc__ = f"{summary}\n\nArgs:\n{textwrap.indent(entries, '    ')}\n"
    kind.__module__ = "optuna_mobo"  # Pickles name it, so private modules stay free to move.
    return kind
