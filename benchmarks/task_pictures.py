"""The manual's pictures of the two tasks' studies. They are Plotly's, and so need Chromium.

A worker imports this module before choosing its copy of the package, which is thus imported late.
"""

import io
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from matplotlib.image import imread, imsave
from selenium.webdriver import Chrome
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

from benchmarks.cache import complete
from benchmarks.experiments.tasks import run_of
from tests.integrations.browser import chromium, serving

IS_DRAWN = "return document.querySelector('#front .main-svg')"


def ensemble_front(n_processes: int) -> bytes:
    return _front("ensemble", n_processes)


def mnist_front(n_processes: int) -> bytes:
    return _front("mnist", n_processes)


def mnist_evaluations(n_processes: int) -> bytes:
    with _study("mnist", n_processes) as study:
        return _side_by_side(_plots().plot_evaluations(study))


def diagnosis(n_processes: int) -> bytes:
    with _study("ensemble", n_processes) as study:
        return _side_by_side(_plots().plot_cross_validation(study), _plots().plot_progress(study))


def dashboard(n_processes: int) -> bytes:
    create_server = import_module("optuna_mobo.integrations.cli._dashboard").create_server
    with (
        _study("ensemble", n_processes) as study,
        serving(create_server(study._storage, "127.0.0.1", 0)) as address,
        _browser() as (browser, _),
    ):
        browser.set_window_size(1180, 1720)
        browser.get(f"{address}/report/{study._study_id}")
        WebDriverWait(browser, 120).until(lambda _: browser.execute_script(IS_DRAWN))
        return browser.get_screenshot_as_png()


def _front(task: str, n_processes: int) -> bytes:
    with _study(task, n_processes) as study:
        front = import_module("optuna_mobo").recommend(study, n_points=10)
        figure = _plots().plot_pareto_front(study, recommendation=front)
        return _side_by_side(figure.update_yaxes(type="log"))


def _plots() -> Any:
    return import_module("optuna_mobo.visualization")


@contextmanager
def _study(task: str, n_processes: int) -> Iterator[optuna.Study]:
    complete(run_of(task).jobs(), n_processes)
    with tempfile.TemporaryDirectory() as folder:
        (storage := Path(folder, "study.db")).write_bytes(run_of(task).values()["storage"])
        yield optuna.load_study(study_name=None, storage=f"sqlite:///{storage}")


@contextmanager
def _browser() -> Iterator[tuple[Chrome, Path]]:
    with tempfile.TemporaryDirectory() as folder, chromium(Path(folder, "profile")) as browser:
        yield browser, Path(folder)


def _side_by_side(*figures: Any) -> bytes:
    pixels = []
    with _browser() as (browser, folder):
        for index, figure in enumerate(figures):
            page = folder / f"{index}.html"
            figure.update_layout(width=860, height=480)
            figure.write_html(page, config={"displayModeBar": False})
            browser.get(page.as_uri())
            plot = WebDriverWait(browser, 60).until(
                lambda b: b.find_element(By.CLASS_NAME, "main-svg")
            )
            pixels.append(imread(io.BytesIO(plot.screenshot_as_png)))
    imsave(file := io.BytesIO(), np.hstack(pixels), format="png")
    return file.getvalue()
