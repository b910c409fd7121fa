"""optuna-dashboard, with our figures, and told the truth about constraints.

Version 0.21 goes wrong twice. It sends its pages only the constraints of ``constraints_func``, so
their plots take every ``set_constraint`` trial for feasible; and its list of best trials ignores
both forms. One response carries all of a study, and is amended on its way out. The storage is only
read.
"""

import ipaddress
import math
import socket
import sys
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from socketserver import ThreadingMixIn
from typing import Any, cast
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer, make_server

from optuna.storages import BaseStorage
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial

from optuna_mobo._errors import warn
from optuna_mobo._extras import requires
from optuna_mobo._study.observed import classify

from ._storage import open_storage
from ._studies import TASK_KEY
from ._trial_facts import facts_of

with requires("dashboard"):
    import bottle
    import optuna_dashboard
    from optuna_dashboard._serializer import serialize_frozen_trial
    from optuna_dashboard._storage import get_trials

    from ._live_figures import LiveFigures, Snapshot

_STUDY_ROUTE = "/api/studies/<study_id:int>"
_PAGE_ROUTE = "/dashboard<:re:(/.*)?>"
_VIOLATED = 1.0
# The stock plots draw infeasible trials in a grey that is close to the colour of early trials.
_STYLE = b"""<style>
.point[style*="fill: rgb(204, 204, 204)"], .point[style*="fill: rgb(102, 102, 102)"],
.scatterpts[style*="fill: rgb(204, 204, 204)"], .scatterpts[style*="fill: rgb(102, 102, 102)"]
{fill: #fff !important; stroke: #000 !important; stroke-width: 2px !important}
</style>"""

Json = dict[str, Any]


def dashboard(args: Namespace) -> None:
    storage = open_storage(args.storage, create=False)
    with create_server(storage, args.host, args.port) as server, suppress(KeyboardInterrupt):
        host = f"[{args.host}]" if ":" in args.host else args.host
        print(f"Serving http://{host}:{server.server_port}/ until Ctrl-C.", flush=True)
        server.serve_forever()


def create_server(
    storage: BaseStorage, host: str, port: int, figures: LiveFigures | None = None
) -> WSGIServer:
    """A server that is already listening. Port 0 takes any free port."""

    class Server(ThreadingMixIn, WSGIServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        daemon_threads = True

    class QuietHandler(WSGIRequestHandler):
        def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
            """An open page asks every few seconds; errors are still logged."""

    try:
        server = make_server(host, port, create_app(storage, figures), Server, QuietHandler)
    except OSError as error:
        raise OSError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. "
            "Choose another --host or --port."
        ) from error
    if not ipaddress.ip_address(str(server.server_address[0])).is_loopback:
        warn("The dashboard has no login: whoever reaches it can read and delete studies.")
    return server


def create_app(storage: BaseStorage, figures: LiveFigures | None = None) -> bottle.Bottle:
    app = cast(bottle.Bottle, optuna_dashboard.wsgi(storage))
    stock_view, stock_page = _stock(app, _STUDY_ROUTE), _stock(app, _PAGE_ROUTE)
    live = figures or LiveFigures()

    @app.get(_STUDY_ROUTE)
    def amended_view(study_id: int) -> Any:
        detail = stock_view(study_id)
        if bottle.response.status_code != 200 or detail["is_preferential"]:
            return detail
        # From the dashboard's own cache, so that a poll reads no trial a second time.
        trials = get_trials(app._inmemory_cache, storage, study_id)
        directions = [StudyDirection[name.upper()] for name in detail["directions"]]
        if any(trial.constraints for trial in trials):
            _correct(detail, trials, directions, storage, study_id)
        _add_facts(detail, trials)
        snapshot = Snapshot(detail["name"], directions, detail.get("objective_names"), trials)
        _add_figures(detail, live.latest(study_id, snapshot))
        return detail

    @app.get(_PAGE_ROUTE)
    def styled_page() -> Any:
        page = stock_page()
        if page.status_code != 200 or not page.body:
            return page
        with page.body as file:
            page.body = file.read().replace(b"</head>", _STYLE + b"</head>")
        page.content_length = len(page.body)
        return page

    return app


def _stock(app: bottle.Bottle, rule: str) -> Callable[..., Any]:
    for route in app.routes:
        if (route.method, route.rule) == ("GET", rule):
            return route.callback
    raise ImportError(
        f"optuna-dashboard {optuna_dashboard.__version__} is not supported. Install 0.21."
    )


def _add_facts(detail: Json, trials: list[FrozenTrial]) -> None:
    by_number = {trial.number: trial for trial in trials}
    for shown in detail["trials"]:
        facts = facts_of(by_number[shown["number"]], len(detail["directions"]))
        shown["user_attrs"] += [{"key": key, "value": value} for key, value in facts]


def _add_figures(detail: Json, live: dict[str, str]) -> None:
    """What a user saved stays. What our own commands saved gives way to what is up to date."""
    saved = detail["plotly_graph_objects"]
    if any(attribute["key"] == TASK_KEY for attribute in detail["user_attrs"]):
        saved = [figure for figure in saved if figure["id"] not in live]
    drawn = [{"id": f"live-{key}", "graph_object": figure} for key, figure in live.items()]
    detail["plotly_graph_objects"] = drawn + saved


def _correct(
    detail: Json,
    trials: list[FrozenTrial],
    directions: list[StudyDirection],
    storage: BaseStorage,
    study_id: int,
) -> None:
    """A page asks only for the trials that it lacks, but any trial may be among the best."""
    observed = classify(trials, directions)
    sent = {shown["number"]: shown for shown in detail["best_trials"] + detail["trials"]}
    if unsent := [trial for trial in observed.best if trial.number not in sent]:
        notes = storage.get_study_system_attrs(study_id)
        sent |= {trial.number: serialize_frozen_trial(study_id, trial, notes) for trial in unsent}
    for trial in trials:
        if trial.number in sent:
            sent[trial.number]["constraints"] = list(map(_finite, trial.constraints.values()))
    for trial in observed.unknown:  # The pages know only feasible and infeasible.
        if trial.number in sent:
            sent[trial.number]["constraints"] = [_VIOLATED]
    detail["best_trials"] = [sent[trial.number] for trial in observed.best]


def _finite(value: float) -> float:
    """The pages cannot parse NaN or infinity."""
    largest = sys.float_info.max
    return _VIOLATED if math.isnan(value) else max(-largest, min(float(value), largest))
