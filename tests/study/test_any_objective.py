"""Random define-by-run objectives: no crash, no needless repeat, and no impossible advice."""

import pytest

from optuna_mobo import (
    MESMOCPlusSampler,
    PESMOSampler,
    PPESMOCSampler,
    QPOTSSampler,
    fit_model,
    recommend,
)
from tests.studies import new_study, seeds
from tests.study.objectives import Objective, repeats, replay, room

N_TRIALS = 24
KINDS = [QPOTSSampler, MESMOCPlusSampler, QPOTSSampler, PPESMOCSampler, PESMOSampler]


def check(seed):
    objective = Objective(seed)
    study = new_study(KINDS[seed % len(KINDS)], seed=seed)
    if seed % 3 == 0:
        study.optimize(objective, n_trials=12)
        objective.edit()
    study.optimize(objective, n_trials=N_TRIALS)
    assert repeats(study.trials[-N_TRIALS:][: room(objective, N_TRIALS)]) == 0
    front = recommend(study)
    assert front
    for point in front:
        replay(objective, point.params)
    fit_model(study).predict([trial.params for trial in study.trials])
    return study, front


@pytest.mark.filterwarnings("error:Numerical trouble")
@pytest.mark.parametrize("seed", seeds(2, 30))
def test_a_random_objective_is_understood(seed):
    check(seed)
