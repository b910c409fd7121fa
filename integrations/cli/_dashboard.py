"""optuna-dashboard, told the truth about constraints.

Version 0.21 goes wrong twice. It sends its pages only the constraints of ``constraints_func``, so
their plots take every ``set_constraint`` trial for feasible; and its list of best trials ignores
both forms. One response carries both, and is corrected on its way out. The storage is only read.
"""

import ipaddress
import socket
from collections.abc import Callable
from socketserver import ThreadingMixIn
from typing import Any, cast
from wsgiref.simple_server import WSGIRequestHandler, WSGIServer, make_server

import numpy as np
from optuna.storages import BaseStorage

from optuna_mobo._errors import warn
from optuna_mobo._extras import requires
from optuna_mobo.visualization._observed import classify

with requires("dashboard"):
    import bottle
    import optuna_dashboard

_STUDY_ROUTE = "/api/studies/<study_id:int>"
_VIOLATED = 1.0

Json = dict[str, Any]


def create_server(storage: BaseStorage, host: str, port: int) -> WSGIServer:
    """A server that is already listening. Port 0 takes any free port."""

    class Server(ThreadingMixIn, WSGIServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        daemon_threads = True

    class QuietHandler(WSGIRequestHandler):
        def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
            """An open page asks every few seconds; errors are still logged."""

    try:
        server = make_server(host, port, create_app(storage), Server, QuietHandler)
    except OSError as error:
        raise OSError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. "
            "Choose another --host or --port."
        ) from error
    if not ipaddress.ip_address(str(server.server_address[0])).is_loopback:
        warn("The dashboard has no login: whoever reaches it can read and delete studies.")
    return server


def create_app(storage: BaseStorage) -> bottle.Bottle:
    app = cast(bottle.Bottle, optuna_dashboard.wsgi(storage))
    routes = [r for r in app.routes if (r.method, r.rule) == ("GET", _STUDY_ROUTE)]
    if not routes:
        raise ImportError(
            f"optuna-dashboard {optuna_dashboard.__version__} is not supported. Install 0.21."
        )
    app.get(_STUDY_ROUTE)(_with_feasibility(routes[0].callback, storage))
    return app


def _with_feasibility(view: Callable[[int], Any], storage: BaseStorage) -> Callable[[int], Any]:
    def corrected(study_id: int) -> Any:
        # A page asks only for the trials that it lacks, but any trial may be among the best.
        after = max(0, bottle.request.params.get("after", default=0, type=int))
        bottle.request.params.replace("after", "0")
        detail = view(study_id)
        if bottle.response.status_code == 200:
            _correct(detail, storage, study_id)
            detail["trials"] = detail["trials"][after:]
        return detail

    return corrected


def _correct(detail: Json, storage: BaseStorage, study_id: int) -> None:
    # The dashboard caches for some seconds, so leave out what it does not show as finished yet.
    shown = {t["number"]: t for t in detail["trials"] if t["state"] not in ("Running", "Waiting")}
    trials = [t for t in storage.get_all_trials(study_id, deepcopy=False) if t.number in shown]
    if detail["is_preferential"] or not any(trial.constraints for trial in trials):
        return
    for trial in trials:
        # The pages cannot parse NaN or infinity.
        values = np.array(list(trial.constraints.values()), dtype=float)
        shown[trial.number]["constraints"] = np.nan_to_num(values, nan=_VIOLATED).tolist()
    observed = classify(trials, storage.get_study_directions(study_id))
    for trial in observed.unknown:  # The pages know only feasible and infeasible.
        shown[trial.number]["constraints"] = [_VIOLATED]
    detail["best_trials"] = [shown[trial.number] for trial in observed.best]
