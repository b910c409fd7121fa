"""``optuna-mobo recommend`` and ``diagnose``, for any Optuna study."""

from argparse import Namespace

import optuna_mobo

from ._console import say, write_result
from ._report import FORMATS
from ._storage import load_study


def recommend(args: Namespace) -> None:
    study = load_study(args.storage, args.study_name)
    names = study.metric_names or []
    limits = {
        int(name) if name.isdecimal() and name not in names else name: worst
        for name, worst in args.within
    }
    front = optuna_mobo.recommend(
        study,
        n_points=args.n_points,
        min_feasibility=args.min_feasibility,
        observed_only=args.observed_only,
        within=limits,
    )
    if args.knee and front:
        at = front.index(front.knee())
        front = front[at : at + 1]
    if args.enqueue:
        front.enqueue()
        tried = sum(point.trial_number is not None for point in front)
        say(
            f"Queued the study's next {len(front)} trial{'s' * (len(front) != 1)}"
            + (f"; {tried} will repeat what was tried." if tried else ".")
        )
    write_result(FORMATS[args.format](front))


def diagnose(args: Namespace) -> None:
    write_result(str(optuna_mobo.diagnose(load_study(args.storage, args.study_name))))
