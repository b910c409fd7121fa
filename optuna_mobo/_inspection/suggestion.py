"""The one suggested point of a study, for the report, the dashboard and the command line."""

from optuna import Study

from optuna_mobo._inspection.recommendation import Recommendation, RecommendedPoint
from optuna_mobo._study.observed import classify


def suggested_point(study: Study, front: Recommendation) -> RecommendedPoint | None:
    """Return the knee of ``front``, which is ``recommend(study)``, unless it seems infeasible.

    That is so if it is more likely than not to break a constraint, or if every complete trial did.
    """
    observed = classify(study.get_trials(deepcopy=False), study.directions)
    if not front or (observed.infeasible and not observed.best):
        return None
    knee = front.knee()
    return knee if knee.feasibility >= 0.5 else None
