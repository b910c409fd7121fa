"""Features drawn together: no crash, no finished trial lost, and no impossible advice."""

import pytest
from optuna.trial import TrialState

from optuna_mobo import diagnose, recommend
from optuna_mobo._study.reader import read_study
from tests.studies import seeds
from tests.study.generated_studies import Scenario
from tests.study.objectives import replay


@pytest.mark.filterwarnings("error:Numerical trouble", "ignore::UserWarning:optuna")
@pytest.mark.parametrize("seed", seeds(3, 44))
def test_a_generated_study_keeps_its_trials_and_gives_advice_that_replays(seed, tmp_path):
    scenario, is_edited = Scenario(seed, tmp_path), seed % 4 == 3
    if is_edited:
        scenario.run(10)
        scenario.training.objective.edit()
    first = len(scenario.study.trials)  # A waiting retry keeps the parameters that it had.
    scenario.run(20)

    study = scenario.study
    complete = {
        t.number for t in study.get_trials(states=[TrialState.COMPLETE]) if t.number >= first
    }
    if not complete:
        pytest.skip("Its pruner lets no trial finish.")
    history = read_study(study)
    assert complete <= {
        t.number for t, kept in zip(history.trials, history.tried, strict=True) if kept
    }
    front = recommend(study, n_points=5)
    assert front
    for point in front:
        replay(scenario.training.objective, point.params)
    assert diagnose(study).r2
