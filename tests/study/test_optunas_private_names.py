"""Each private attribute of Optuna that the package reads. A test fails if one is renamed."""

import ast
from pathlib import Path

import optuna
from optuna.samplers import PartialFixedSampler, RandomSampler

from optuna_mobo import QPOTSSampler
from optuna_mobo._study import optuna_compat, records


def test_the_whole_study_is_found_behind_a_hyperband_bracket():
    seen = []

    class Watcher(RandomSampler):
        def before_trial(self, study, trial):
            seen.append(study)

    study = optuna.create_study(sampler=Watcher(), pruner=optuna.pruners.HyperbandPruner())
    study.ask()
    assert seen[0] is not study
    assert optuna_compat.whole_study(seen[0]) is optuna_compat.whole_study(study) is study


def test_fixed_parameters_and_the_sampler_are_found_inside_wrappers():
    ours = QPOTSSampler()
    wrapped = PartialFixedSampler({"a": 1}, PartialFixedSampler({"a": 0, "b": 2}, ours))
    assert optuna_compat.unwrapped(wrapped) == (ours, {"a": 1, "b": 2})


def test_a_record_reaches_its_trial_through_the_storage_and_both_ids():
    storage = optuna.storages.InMemoryStorage()
    optuna.create_study(storage=storage).ask()
    study = optuna.create_study(storage=storage)
    records.write_proposal(study, trial := study.ask(), {"x": 1.0})
    assert records.read_proposal(records.numbered(study, 0)) == {"x": 1.0}
    assert records.fresh(study, trial) == study.trials[0]


def test_a_trial_caches_what_is_set_through_it(tmp_path):
    trial = optuna.create_study(storage=f"sqlite:///{tmp_path}/s.db").ask()
    trial.set_constraint("c", 1.0)
    trial.report(0.5, 3)
    cached = optuna_compat.as_cached(trial)
    assert (cached.constraints, cached.intermediate_values) == ({"c": 1.0}, {3: 0.5})


def test_a_study_keeps_whether_it_is_in_its_loop_where_the_heartbeat_says_so():
    study, inside = optuna.create_study(), []
    study.optimize(lambda _: inside.append(study._thread_local.in_optimize_loop) or 0, n_trials=1)
    assert (inside, study._thread_local.in_optimize_loop) == ([True], False)


def test_no_private_name_is_read_with_a_default_that_would_hide_its_loss():
    root = Path(__file__).parents[2]
    found = [
        (path.name, node.args[1].value)
        for folder in ("optuna_mobo", "integrations")
        for path in (root / folder).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", "") in ("getattr", "hasattr")
        and str(getattr(node.args[1], "value", "")).startswith("_")
    ]
    assert {name for name, _ in found} == {"calls.py"}  # That reads executors, which differ.
