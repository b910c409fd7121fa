"""``write_report``, and the parts of its page."""

import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from optuna import Study

from optuna_mobo._extras import requires
from optuna_mobo._inspection.text_tables import format_cell, percent, two_digits
from optuna_mobo.visualization._report.results import results_of
from optuna_mobo.visualization._report.trials import trials_of

if TYPE_CHECKING:
    from jinja2 import Environment


def write_report(study: Study, path: str | os.PathLike[str]) -> None:
    """Write one self-contained HTML page about any study, whichever sampler ran it.

    It gives the suggested setting, which is ``recommend(study).knee()``, its alternatives, the
    parameters' roles, how far to trust it all, and what became of the other trials. Where a study
    is too young for any of that, the page says so. A file at ``path`` is replaced.
    """
    if not isinstance(study, Study):
        raise TypeError(f"study must be an optuna.Study, not {type(study).__name__}.")
    file = Path(path).expanduser()
    if file.is_dir():
        raise IsADirectoryError(f"{file} is a folder. Name a file in it, such as report.html.")
    if not file.parent.is_dir():
        raise FileNotFoundError(f"The report's folder {file.parent} does not exist.")
    parts = {"results": render_results(study), "trials": render_trials(study)}
    file.write_text(render_page(study.study_name, parts), "utf-8", errors="backslashreplace")


def render_page(name: str, parts: Mapping[str, str] | None) -> str:
    """Return the page with its rendered ``parts``, or one that fetches them from its server."""
    page = _templates().get_template("page.html")
    from plotly.offline import get_plotlyjs

    return page.render(name=name, parts=parts, plotly=get_plotlyjs())


def render_results(study: Study) -> str:
    """Return the HTML of the sections that change when a trial ends."""
    return _templates().get_template("results.html").render(vars(results_of(study)))


def render_trials(study: Study) -> str:
    """Return the HTML of the section that also changes while a trial runs."""
    return _templates().get_template("trials.html").render(vars(trials_of(study)))


@cache
def _templates() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    with requires("plots"):
        from plotly.io.json import to_json_plotly

    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"cell": format_cell, "percent": percent, "two_digits": two_digits}
    # Plotly's encoder knows NumPy, and writes NaN as null.
    environment.policies |= {"json.dumps_function": to_json_plotly, "json.dumps_kwargs": {}}
    return environment
