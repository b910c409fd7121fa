"""``optuna-mobo dashboard``: optuna-dashboard, with our figures and with constraints corrected.

Version 0.21 has two faults. It sends its pages only the constraints of ``constraints_func``, so
their plots take every ``set_constraint`` trial for feasible; and its list of best trials ignores
both forms. One response carries all of a study, and we amend it before it is sent. The storage is
only read.
"""

import ipaddress
import math
import socket
import sys
from argparse import Namespace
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
from ._trial_facts import trial_facts

with requires("dashboard"):
    import bottle
    import optuna_dashboard

    from . import _dashboard_compat as compat
    from ._live_figures import LiveFigures, Snapshot

_VIOLATED = 1.0  # any positive constraint value makes a page show the trial as infeasible
# The dashboard's own plots draw infeasible trials in a grey close to the colour of early trials.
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
    """Return a server that is already listening. Port 0 takes any free port."""

    class Server(ThreadingMixIn, WSGIServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        daemon_threads = True
        allow_reuse_address = sys.platform != "win32"  # There, it would share a busy port.

    class QuietHandler(WSGIRequestHandler):
        def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
            """Log no requests, as an open page polls every few seconds. Errors are logged."""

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
    """Return optuna-dashboard's application, with its study view and its page amended."""
    app = cast(bottle.Bottle, optuna_dashboard.wsgi(storage))
    original_view = compat.original_handler(app, compat.STUDY_ROUTE)
    original_page = compat.original_handler(app, compat.PAGE_ROUTE)
    live = figures or LiveFigures()

    @app.get(compat.STUDY_ROUTE)
    def amended_view(study_id: int) -> Any:
        detail = original_view(study_id)
        if bottle.response.status_code != 200 or detail["is_preferential"]:
            return detail
        trials = compat.cached_trials(app, storage, study_id)
        directions = [StudyDirection[name.upper()] for name in detail["directions"]]
        if any(trial.constraints for trial in trials):
            _correct_constraints(detail, trials, directions, storage, study_id)
        _add_facts(detail, trials)
        snapshot = Snapshot(detail["name"], directions, detail.get("objective_names"), trials)
        _add_figures(detail, live.latest(study_id, snapshot))
        return detail

    @app.get(compat.PAGE_ROUTE)
    def styled_page() -> Any:
        page = original_page()
        if page.status_code != 200 or not page.body:
            return page
        with page.body as file:
            page.body = file.read().replace(b"</head>", _STYLE + b"</head>")
        page.content_length = len(page.body)
        return page

    return app


def _add_facts(detail: Json, trials: list[FrozenTrial]) -> None:
    """Add each trial's constraints, and why it ended early, to its user attributes."""
    by_number = {trial.number: trial for trial in trials}
    for entry in detail["trials"]:
        facts = trial_facts(by_number[entry["number"]], len(detail["directions"]))
        entry["user_attrs"] += [{"key": key, "value": value} for key, value in facts]


def _add_figures(detail: Json, live: dict[str, str]) -> None:
    """Add the ``live`` figures. They replace those that our commands saved, but no user's."""
    saved = detail["plotly_graph_objects"]
    if any(attribute["key"] == TASK_KEY for attribute in detail["user_attrs"]):
        saved = [figure for figure in saved if figure["id"] not in live]
    drawn = [{"id": f"live-{key}", "graph_object": figure} for key, figure in live.items()]
    detail["plotly_graph_objects"] = drawn + saved


def _correct_constraints(
    detail: Json,
    trials: list[FrozenTrial],
    directions: list[StudyDirection],
    storage: BaseStorage,
    study_id: int,
) -> None:
    """Put every trial's constraint values into ``detail``, and list only feasible best trials.

    A page requests only the trials that it lacks, but any trial may be among the best.
    """
    observed = classify(trials, directions)
    sent = {entry["number"]: entry for entry in detail["best_trials"] + detail["trials"]}
    if unsent := [trial for trial in observed.best if trial.number not in sent]:
        system_attrs = storage.get_study_system_attrs(study_id)
        sent |= {t.number: compat.serialise_trial(study_id, t, system_attrs) for t in unsent}
    unknown = {trial.number for trial in observed.unknown}  # The pages show these as infeasible.
    for trial in trials:
        if trial.number in sent:
            values = [_VIOLATED] if trial.number in unknown else trial.constraints.values()
            sent[trial.number]["constraints"] = list(map(_finite, values))
    detail["best_trials"] = [sent[trial.number] for trial in observed.best]


def _finite(value: float) -> float:
    """Return a finite constraint value that is as feasible: pages cannot parse NaN or inf."""
    largest = sys.float_info.max
    return _VIOLATED if math.isnan(value) else max(-largest, min(float(value), largest))
