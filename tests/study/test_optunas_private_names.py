"""Each private name of Optuna that the package uses, and that only ``optuna_compat`` uses them."""

import ast
import re
import warnings
from pathlib import Path

import optuna
import pytest
from optuna.samplers import PartialFixedSampler, RandomSampler
from optuna.trial import TrialState

from optuna_mobo import QPOTSSampler
from optuna_mobo._study import optuna_compat, records

ROOT = Path(__file__).parents[2]
COMPAT = Path(optuna_compat.__file__)


def source_nodes():
    """Yield every node of the package's code, with its file."""
    for folder in ("optuna_mobo", "integrations"):
        for path in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                yield path, node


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
    assert records.read_proposal(optuna_compat.trial_by_number(study, 0)) == {"x": 1.0}
    assert records.fresh(study, trial) == study.trials[0]


def test_a_trial_caches_what_is_set_through_it(tmp_path):
    trial = optuna.create_study(storage=f"sqlite:///{tmp_path}/s.db").ask()
    trial.set_constraint("c", 1.0)
    trial.report(0.5, 3)
    cached = optuna_compat.as_cached(trial)
    assert (cached.constraints, cached.intermediate_values) == ({"c": 1.0}, {3: 0.5})


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_a_trial_is_started_without_the_warning_about_heartbeats(tmp_path):
    storage = optuna.storages.RDBStorage(f"sqlite:///{tmp_path}/s.db", heartbeat_interval=60)
    study = optuna.create_study(storage=storage)
    with warnings.catch_warnings(action="error"):
        assert optuna_compat.ask_as_optimize_does(study).number == 0
    with pytest.warns(UserWarning, match="Heartbeat"):
        study.ask()


def test_optuna_keeps_enqueued_parameters_under_our_key():
    study = optuna.create_study()
    study.enqueue_trial({"x": 1.0})
    assert study.trials[0].system_attrs[optuna_compat.ENQUEUED_PARAMS_KEY] == {"x": 1.0}


def test_optuna_reads_constraints_from_our_key():
    study = optuna.create_study()
    records.write_constraint_list(study, study.ask(), [0.5])
    assert list(study.trials[0].constraints.values()) == [0.5]


@pytest.mark.filterwarnings(
    "ignore::optuna.exceptions.ExperimentalWarning", "ignore::FutureWarning"
)
def test_optuna_lists_the_trials_that_were_retried_under_our_key():
    study = optuna.create_study()
    optuna.storages.RetryFailedTrialCallback()(
        study, study.tell(study.ask(), state=TrialState.FAIL)
    )
    assert study.trials[1].system_attrs[optuna_compat.RETRY_HISTORY_KEY] == [0]


def private_use(node):
    """Return the name of a private attribute that ``node`` reads, unless it is one of ``self``."""
    is_private = isinstance(node, ast.Attribute) and re.match("_[^_]", node.attr)
    return node.attr if is_private and ast.unparse(node.value) != "self" else None


def test_no_other_module_uses_a_private_name_of_optuna():
    study = optuna.create_study()
    objects = study, study.ask(), study.trials[0]
    names = {name for instance in objects for name in dir(instance)}
    names |= {private_use(node) for node in ast.walk(ast.parse(COMPAT.read_text("utf-8")))} - {None}
    # "constraints" is left out, since it is also an ordinary word in our own records.
    keys = optuna_compat.ENQUEUED_PARAMS_KEY, optuna_compat.RETRY_HISTORY_KEY, "_BracketStudy"

    def is_private_to_optuna(node):
        if isinstance(node, ast.Import | ast.ImportFrom):
            paths = [f"{getattr(node, 'module', None) or ''}.{a.name}" for a in node.names]
            return any(re.match(r"\.?optuna\b.*\._[^_]", path) for path in paths)
        if isinstance(node, ast.Constant):
            return node.value in keys
        name = private_use(node)
        return name and (name in names or re.match(r"optuna\.", ast.unparse(node)))

    uses = [
        (path.name, ast.unparse(node))
        for path, node in source_nodes()
        if path.name != COMPAT.name and is_private_to_optuna(node)
    ]
    assert uses == []


def test_no_private_name_is_read_with_a_default_that_would_hide_its_loss():
    files = {
        path.name
        for path, node in source_nodes()
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", "") in ("getattr", "hasattr")
        and getattr(node.args[0], "id", "") != "self"
        and re.fullmatch("_[^_].*", str(getattr(node.args[1], "value", "")))
    }
    # Executors differ, and scikit-learn's two optional names have tests of their own.
    assert files == {"calls.py", "_sklearn_compat.py"}
