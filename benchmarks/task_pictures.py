"""Redraw the pictures of ``docs/benchmarks/tasks.md`` from the studies that its commands leave.

``python -m benchmarks.task_pictures STORAGE ...`` needs Chromium. It also prints the figures that
the page quotes.
"""

import sys
import tempfile
from pathlib import Path

import optuna
from plotly.graph_objects import Figure
from selenium.webdriver import Chrome
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

from optuna_mobo import recommend
from optuna_mobo.integrations.cli._dashboard import create_server
from optuna_mobo.integrations.cli._storage import load_study
from optuna_mobo.visualization import plot_evaluations, plot_pareto_front
from optuna_mobo.visualization._observed import classify
from tests.integrations.browser import chromium, serving

IMAGES = Path(__file__).parents[1] / "docs" / "images"
SCROLL_TO_FRONTS = """
const titles = [...document.querySelectorAll("[id^=user-defined-plot] .gtitle")];
const plot = titles.find(title => title.textContent.includes("Fronts"))?.closest("svg");
if (plot) window.scrollBy(0, plot.getBoundingClientRect().top - 85);
return !!plot && Math.abs(plot.getBoundingClientRect().top - 85) < 2;
"""


def draw(browser: Chrome, figure: Figure, name: str, folder: Path) -> None:
    page = folder / f"{name}.html"
    figure.update_layout(width=860, height=480).write_html(page, config={"displayModeBar": False})
    browser.get(page.as_uri())
    plot = WebDriverWait(browser, 60).until(
        lambda _: browser.find_element(By.CLASS_NAME, "main-svg")
    )
    plot.screenshot(str(IMAGES / f"{name}.png"))


def draw_dashboard(browser: Chrome, study: optuna.Study) -> None:
    with serving(create_server(study._storage, "127.0.0.1", 0)) as address:
        browser.set_window_size(1400, 770)
        browser.get(f"{address}/dashboard/studies/{study._study_id}")
        WebDriverWait(browser, 120).until(lambda _: browser.execute_script(SCROLL_TO_FRONTS))
        browser.save_screenshot(str(IMAGES / "dashboard.png"))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, chromium(Path(folder, "profile")) as browser:
        for study in (load_study(storage, None) for storage in sys.argv[1:]):
            task = study.user_attrs["optuna_mobo:task"]["task"]
            fronts = plot_pareto_front(study, recommendation=recommend(study, n_points=10))
            draw(browser, fronts.update_yaxes(type="log"), f"{task}-front", Path(folder))
            if task == "mnist":
                evaluations = plot_evaluations(study)
                draw(browser, evaluations, "mnist-evaluations", Path(folder))
                print("Calls:", evaluations.data[0].x, evaluations.data[0].y)
            else:
                draw_dashboard(browser, study)
            observed = classify(study.trials, study.directions)
            print(f"{study.study_name}: {len(observed.best + observed.dominated)} feasible trials")
            print("Front:", sorted(trial.values for trial in observed.best))


if __name__ == "__main__":
    main()
