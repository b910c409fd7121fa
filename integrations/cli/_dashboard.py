"""``optuna-mobo dashboard``: optuna-dashboard, with our report and with constraints corrected.

Version 0.21 has two faults. It sends its pages only the constraints of ``constraints_func``, so
their plots take every ``set_constraint`` trial for feasible; and its list of best trials ignores
both forms. One response carries all of a study, and we amend it before it is sent. The storage is
only read.
"""

import ipaddress
import math
import os
import socket
import sys
import threading
from argparse import Namespace
from collections.abc import Hashable
from contextlib import suppress
from pathlib import Path
from socketserver import ThreadingMixIn
from typing import Any, cast
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer, make_server

from optuna.artifacts import FileSystemArtifactStore
from optuna.storages import BaseStorage
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._errors import warn
from optuna_mobo._extras import requires
from optuna_mobo._inspection.text_tables import format_cell
from optuna_mobo._study.observed import classify, default_names
from optuna_mobo.visualization._colours import INFEASIBLE
from optuna_mobo.visualization._report.page import render_page
from optuna_mobo.visualization._report.trials import why_pruned

from ._storage import open_storage

with requires("dashboard"):
    import bottle
    import optuna_dashboard

    from . import _dashboard_compat as compat
    from ._live_reports import LiveReports, Snapshot

_VIOLATED = 1.0  # any positive constraint value makes a page show the trial as infeasible
_LINK_SCRIPT = "report_link.js"
# The dashboard's own plots draw infeasible trials in a grey close to the colour of early trials,
# and its cards cut off a saved figure that is taller than they are.
_HEAD = f"""<script defer src="/{_LINK_SCRIPT}"></script><style>
.point[style*="fill: rgb(204, 204, 204)"], .point[style*="fill: rgb(102, 102, 102)"],
.scatterpts[style*="fill: rgb(204, 204, 204)"], .scatterpts[style*="fill: rgb(102, 102, 102)"]
{{fill-opacity: 0 !important; stroke: {INFEASIBLE} !important; stroke-width: 2px !important}}
[id^="user-defined-plot"] {{overflow: auto}}
#report-link {{flex: none; margin-left: auto; padding: 6px 16px; border-radius: 6px;
background: #fff; color: #1565c0; font-weight: 600; text-decoration: none}}
</style></head>""".encode()

Json = dict[str, Any]


def dashboard(args: Namespace) -> None:
    artifacts = None
    if args.artifact_dir is not None:
        if not (folder := Path(args.artifact_dir).expanduser()).is_dir():
            raise NotADirectoryError(f"--artifact-dir {folder} is not a folder that exists.")
        artifacts = FileSystemArtifactStore(folder)
    storage, reports = open_storage(args.storage, create=False), LiveReports()
    server = create_server(storage, args.host, args.port, reports, artifacts)
    with server, suppress(KeyboardInterrupt):
        host = f"[{args.host}]" if ":" in args.host else args.host
        print(f"Serving http://{host}:{server.server_port}/ until Ctrl-C.", flush=True)
        server.serve_forever()
    if reports.is_busy:  # Python would wait for the thread, which has nothing to save.
        os._exit(0)


def create_server(
    storage: BaseStorage,
    host: str,
    port: int,
    reports: LiveReports | None = None,
    artifacts: FileSystemArtifactStore | None = None,
) -> WSGIServer:
    """Return a server that is already listening. Port 0 takes any free port."""

    class Server(ThreadingMixIn, WSGIServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        daemon_threads = True
        allow_reuse_address = sys.platform != "win32"  # There, it would share a busy port.

    class QuietHandler(WSGIRequestHandler):
        def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
            """Log no requests, as an open page polls every few seconds. Errors are logged."""

    app = create_app(storage, reports, artifacts)
    try:
        server = make_server(host, port, app, Server, QuietHandler)
    except OSError as error:
        raise OSError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. "
            "Choose another --host or --port."
        ) from error
    if not ipaddress.ip_address(str(server.server_address[0])).is_loopback:
        warn("The dashboard has no login: whoever reaches it can read and delete studies.")
    return server


def create_app(
    storage: BaseStorage,
    reports: LiveReports | None = None,
    artifacts: FileSystemArtifactStore | None = None,
) -> bottle.Bottle:
    """Return optuna-dashboard's application, with its study view amended and the reports added."""
    app = cast(bottle.Bottle, optuna_dashboard.wsgi(storage, artifacts))
    original_view = compat.original_handler(app, compat.STUDY_ROUTE)
    live, lock = reports or LiveReports(), threading.Lock()
    identities: dict[int, Hashable] = {}

    def forget_if_replaced(study_id: int) -> None:
        """Drop all that is cached under this id, if SQLite has given it to another study."""
        with lock:
            identity = _identity(storage, study_id)
            if identities.setdefault(study_id, identity) != identity:
                identities[study_id] = identity
                compat.clear_caches(app)
                live.forget(study_id)

    @app.get(compat.STUDY_ROUTE)
    def amended_view(study_id: int) -> Any:
        forget_if_replaced(study_id)
        detail = original_view(study_id)
        if bottle.response.status_code != 200 or detail["is_preferential"]:
            return detail
        trials = compat.cached_trials(app, storage, study_id)
        directions = [StudyDirection[name.upper()] for name in detail["directions"]]
        if any(trial.constraints for trial in trials):
            _correct_constraints(detail, trials, directions, storage, study_id)
        _add_facts(detail, trials)
        detail.setdefault("objective_names", default_names(len(directions)))
        for saved in detail["plotly_graph_objects"]:  # Each poll redraws it, and would zoom out.
            saved["graph_object"] = _keeping_zoom(saved["graph_object"])
        return detail

    @app.get("/report/<study_id:int>")
    def report_page(study_id: int) -> str:
        try:
            return render_page(storage.get_study_name_from_id(study_id), None)
        except KeyError:
            raise bottle.HTTPError(404, "There is no such study.") from None

    @app.get("/report/<study_id:int>/parts")
    def report_parts(study_id: int) -> Json:
        """Return the parts whose versions are not those in the query."""
        forget_if_replaced(study_id)
        bottle.response.set_header("Cache-Control", "no-store")
        try:
            snapshot = Snapshot(
                storage.get_study_name_from_id(study_id),
                storage.get_study_directions(study_id),
                compat.metric_names(storage.get_study_system_attrs(study_id)),
                compat.cached_trials(app, storage, study_id),
            )
        except KeyError:
            bottle.response.status = 404
            return {"name": "", "parts": {}, "is_outdated": False}
        parts, is_outdated = live.latest(study_id, snapshot)
        held = bottle.request.query
        new = {key: part._asdict() for key, part in parts.items() if part.version != held.get(key)}
        return {"name": snapshot.name, "parts": new, "is_outdated": is_outdated}

    _amend_page(app)
    return app


def _amend_page(app: bottle.Bottle) -> None:
    """Add our style and link to the page, even for a browser that has cached the stock one."""
    original_page = compat.original_handler(app, compat.PAGE_ROUTE)

    @app.get("/")
    def index() -> None:
        bottle.redirect("/dashboard?reports", 302)  # It may reuse /dashboard without asking.

    @app.get(compat.PAGE_ROUTE)
    def amended_page() -> Any:
        for condition in "HTTP_IF_NONE_MATCH", "HTTP_IF_MODIFIED_SINCE", "HTTP_RANGE":
            bottle.request.environ.pop(condition, None)
        page = original_page()
        if page.body:
            with page.body as file:
                page.body = file.read().replace(b"</head>", _HEAD)
            page.content_length = len(page.body)
        page.set_header("Cache-Control", "no-store")
        return page

    @app.get(f"/{_LINK_SCRIPT}")
    def link_script() -> Any:
        return bottle.static_file(_LINK_SCRIPT, Path(__file__).parent, "text/javascript")


def _identity(storage: BaseStorage, study_id: int) -> Hashable:
    """Return what tells a study from a deleted one that had its id, and perhaps its name."""
    name = started = None
    with suppress(KeyError):  # There is no such study, or it has no trial.
        name = storage.get_study_name_from_id(study_id)
        first = storage.get_trial_id_from_study_id_trial_number(study_id, 0)
        started = storage.get_trial(first).datetime_start
    return name, started


def _keeping_zoom(figure: str) -> str:
    """Return a figure's JSON with a ``uirevision``. Parsing it would slow every poll."""
    return figure.replace('"layout":{"', '"layout":{"uirevision":"kept","', 1)


def _add_facts(detail: Json, trials: list[FrozenTrial]) -> None:
    """Add each trial's constraints, and why it ended early, to its user attributes."""
    by_number = {trial.number: trial for trial in trials}
    for entry in detail["trials"]:
        trial, facts = by_number[entry["number"]], {}
        for name, value in trial.constraints.items():
            state = "met" if value <= 0 else "broken"
            facts[f"Constraint {name}:"] = f"{format_cell(float(value))} ({state})"
        if trial.state == TrialState.PRUNED:
            facts["Why it ended early:"] = why_pruned(trial, len(detail["directions"]))
        entry["user_attrs"] += [{"key": key, "value": text} for key, text in facts.items()]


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
