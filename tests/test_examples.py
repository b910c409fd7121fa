import runpy
from pathlib import Path

import optuna
import pytest
from optuna.trial import TrialState

# Other tests run these, or drive them without the service.
NEED_A_SERVICE = {"postgres.py", "dask_cluster.py", "ray_tune.py"}
QUICK = {"quickstart.py", "batches.py", "noisy_front.py", "stop_pytorch.py", "tune_ensemble.py"}
EXAMPLES = sorted(
    pytest.param(path, marks=[pytest.mark.slow] * (path.name not in QUICK), id=path.stem)
    for path in Path(__file__).parents[1].glob("examples/*.py")
    if path.name not in NEED_A_SERVICE
)


@pytest.mark.filterwarnings("ignore:__array__ implementation:DeprecationWarning")  # from Keras
@pytest.mark.parametrize("example", EXAMPLES)
def test_the_example_runs_a_study_to_its_end(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [str(example)])
    studies, create_study = [], optuna.create_study

    def watched(**options):
        studies.append(create_study(**options))
        return studies[-1]

    monkeypatch.setattr(optuna, "create_study", watched)
    runpy.run_path(str(example), run_name="__main__")
    assert studies
    for study in studies:
        assert study.best_trials
        assert {trial.state for trial in study.trials} <= {TrialState.COMPLETE, TrialState.PRUNED}
        if example.name.startswith("stop_"):
            assert study.get_trials(states=[TrialState.PRUNED])
