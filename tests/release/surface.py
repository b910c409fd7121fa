"""What a program can rely on: public names, their keywords and members, and the command's flags."""

import contextlib
import dataclasses
import importlib
import inspect
import io
import re

MODULES = [
    "optuna_mobo",
    "optuna_mobo.visualization",
    "optuna_mobo.integrations.cli",
    "optuna_mobo.integrations.ensemble",
    "optuna_mobo.integrations.keras",
    "optuna_mobo.integrations.lightgbm",
    "optuna_mobo.integrations.mnist",
    "optuna_mobo.integrations.sklearn",
    "optuna_mobo.integrations.xgboost",
]
COMMANDS = ["ensemble", "mnist", "recommend", "diagnose", "dashboard"]


def _default(value):
    if value is inspect.Parameter.empty:
        return "required"
    return value.__name__ if callable(value) else repr(value)


def _parameters(*functions):
    """Name to position (``None`` for a keyword) and default. Earlier functions take precedence."""
    found = {}
    for function in reversed(functions):
        for at, p in enumerate(inspect.signature(function).parameters.values()):
            if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL):
                found[p.name] = [None if p.kind == p.KEYWORD_ONLY else at, _default(p.default)]
    return found


def _describe(name, thing):
    if not inspect.isclass(thing):
        return {name: _parameters(thing)}
    own = [c for c in thing.__mro__ if c.__module__.startswith("optuna_mobo")]
    constructors = [vars(c)["__init__"] for c in own if "__init__" in vars(c)]
    # A sampler's `**common` stands for its base classes' keywords.
    found = {name: _parameters(*constructors[: None if name.endswith("Sampler") else 1])}
    members = {member for c in own for member in vars(c) if not member.startswith("_")}
    if dataclasses.is_dataclass(thing):
        members |= {field.name for field in dataclasses.fields(thing)}
    for member in sorted(members):
        value = getattr(thing, member, None)
        found[f"{name}.{member}"] = _parameters(value) if inspect.isfunction(value) else {}
    return found


def names():
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            found |= _describe(f"{module.__name__}.{name}", getattr(module, name))
    return found


def flags():
    """Each command's flags with their choices, as its help lists them."""
    main, found = importlib.import_module("optuna_mobo.integrations.cli").main, {}
    for command in ["", *COMMANDS]:
        with contextlib.redirect_stdout(text := io.StringIO()), contextlib.suppress(SystemExit):
            main([*command.split(), "--help"])
        listed = re.findall(r"^  (?:-\w, )?(--[\w-]+)(?: \{(.*?)\})?", text.getvalue(), re.M)
        found[command] = {flag: choices.split(",") if choices else [] for flag, choices in listed}
    return found
