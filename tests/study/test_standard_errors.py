"""`set_standard_errors`: what is stored, what is refused, and who uses it."""

import math
import pickle

import numpy as np
import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.samplers import RandomSampler
from optuna.trial import FixedTrial, TrialState, create_trial

from optuna_mobo import (
    MESMOCPlusSampler,
    MOBOWarning,
    QPOTSSampler,
    fit_model,
    optimize_decoupled,
    recommend,
    report,
    set_standard_errors,
)
from optuna_mobo._study.reader import read_study
from optuna_mobo.visualization import plot_pareto_front
from tests.inspection.studies import even_noise, even_study
from tests.studies import bowls, bowls_at, new_study, square

NAN = math.nan


def named_study(kind=QPOTSSampler, **options):
    study = new_study(kind, **options)
    study.set_metric_names(["a", "b"])
    return study


@pytest.fixture(params=["memory", "sqlite", "journal"])
def storage(request, tmp_path):
    if request.param == "journal":
        backend = optuna.storages.journal.JournalFileBackend(str(tmp_path / "log"))
        return optuna.storages.JournalStorage(backend)
    is_file = request.param == "sqlite"
    return f"sqlite:///{tmp_path}/s.db" if is_file else optuna.storages.InMemoryStorage()


def test_errors_are_stored_by_name_and_by_position(storage):
    def objective(trial):
        set_standard_errors(trial, {"a": 9, "c": np.float32(0.5)})  # Before the constraint is set.
        set_standard_errors(trial, {"a": 0.25} | ({np.int64(1): 0} if trial.number else {}))
        trial.set_constraint("c", -1)
        return bowls(trial)

    named_study(storage=storage).optimize(objective, n_trials=2)
    errors = read_study(optuna.load_study(study_name=None, storage=storage)).given_errors
    np.testing.assert_equal(errors, [[0.25, NAN, 0.5], [0.25, 0, 0.5]])


def test_an_imported_trial_brings_its_errors(storage):
    study = named_study(storage=storage)
    for x, errors in (0.1, {"b": 0.5}), (0.2, {"typo": 1}):
        kinds = {"x": FloatDistribution(0, 1)}
        trial = create_trial(params={"x": x}, distributions=kinds, values=[x, -x])
        set_standard_errors(trial, errors)
        study.add_trial(trial)
    with pytest.warns(MOBOWarning, match=r"'typo', but the objectives are \['a', 'b'\]"):
        np.testing.assert_equal(read_study(study).given_errors, [[NAN, 0.5], [NAN, NAN]])
    set_standard_errors(FixedTrial({}), {0: 0.1})


BAD = [{"a": -1}, {"a": NAN}, {"a": math.inf}, {"a": "0.1"}, {"typo": 1}, {2: 1}, {-1: 1}, {0.5: 1}]


@pytest.mark.parametrize("bad", BAD)
def test_a_bad_entry_is_refused_and_the_rest_is_kept(bad):
    study = named_study()
    values = bowls(trial := study.ask())
    with pytest.raises(ValueError, match=repr(*bad)):
        set_standard_errors(trial, bad | {"b": 0.5})
    study.tell(trial, values)
    np.testing.assert_equal(read_study(study).given_errors, [[NAN, 0.5]])


@pytest.mark.filterwarnings("ignore::optuna_mobo.MOBOWarning")
@pytest.mark.parametrize("bad", [*BAD, [0.1, 0.1]])
def test_a_mistake_inside_optimize_is_raised_once_the_result_is_stored(bad):
    study = named_study()
    with pytest.raises(ValueError, match="The result of trial 0 is kept"):
        study.optimize(lambda t: set_standard_errors(t, bad) or bowls(t), n_trials=3)
    assert [(t.state, len(t.values)) for t in study.trials] == [(TrialState.COMPLETE, 2)]


def test_under_another_sampler_a_mistake_is_a_warning():
    study = optuna.create_study(directions=["minimize"] * 2, sampler=RandomSampler(0))
    with pytest.warns(MOBOWarning, match="must be a finite number"):
        study.optimize(lambda t: set_standard_errors(t, {0: NAN}) or bowls(t), n_trials=2)
    assert len(study.get_trials(states=[TrialState.COMPLETE])) == 2


def uneven(trial, gives, heavy=False):
    """Every other trial is exact, and the rest are very noisy."""
    x, _ = square(trial)
    truth, is_noisy = math.exp(5 * x) if heavy else x, trial.number % 2
    error = (0.4 * truth if heavy else 0.4) * is_noisy
    if gives == "all" or (gives == "exact" and not is_noisy):
        set_standard_errors(trial, {0: error})
    return truth + error * even_noise(trial)


@pytest.mark.parametrize("heavy", [False, True])
@pytest.mark.parametrize("gives", ["all", "exact"])
def test_precise_trials_outweigh_noisy_ones(gives, heavy):
    at = np.linspace(0.1, 0.9, 9)
    truth = np.exp(5 * at) if heavy else at

    def worst_error(gives):
        study = even_study(lambda t: uneven(t, gives, heavy), 24, ["minimize"])
        said = fit_model(study).predict([{"x": x, "y": 0.5} for x in at])
        return np.abs((said.values[:, 0] - truth) / (truth if heavy else 1)).max(), study

    (informed, study), (uninformed, _) = worst_error(gives), worst_error(None)
    assert informed < min(0.03, uninformed / 3)
    said = fit_model(study).predict(study.trials)
    assert said.values[::2, 0].tolist() == [trial.value for trial in study.trials[::2]]
    assert not said.stds[::2].any()
    assert said.stds[1::2].all()


def misleading(trial):
    """Trials near the front look terrible, but their errors say that they mean nothing."""
    x, y = square(trial)
    is_off = abs(y - 0.5) < 0.15
    set_standard_errors(trial, dict.fromkeys([0, 1], 30.0 if is_off else 0.0))
    return tuple(np.add(bowls_at(x, y), 1.0 * is_off))


@pytest.mark.parametrize("as_source", [False, True])
def test_every_sampler_models_with_the_errors(kind, as_source):
    past = even_study(misleading, 24)
    study = new_study(kind, source_studies=[past] if as_source else None, n_startup_trials=3)
    study.add_trials(past.trials[:4:2] + past.trials[5:7] if as_source else past.trials)
    study.sampler = pickle.loads(pickle.dumps(study.sampler))
    history, builder = read_study(study), study.sampler._builder
    model = builder.problem(study, history, builder.region(history)).model
    assert model.median(np.array([[0.5, 0.5]])).max() < 0.3  # The truth is 0.09, and not 1.09.
    study.optimize(misleading, n_trials=2)
    assert study.trials[-1].state == TrialState.COMPLETE


def test_replicates_with_errors_are_weighted_by_their_precision():
    study = even_study(lambda trial: square(trial)[0], 6, ["minimize"])
    for value, error in (1.0, 0.1), (2.0, 0.2):
        kinds = study.trials[0].distributions
        trial = create_trial(params={"x": 0.5, "y": 0.5}, distributions=kinds, value=value)
        set_standard_errors(trial, {0: error})
        study.add_trial(trial)
    y, errors, _ = read_study(study).pooled
    np.testing.assert_allclose(y[6:, 0], [1.2, NAN])
    assert errors.values[6, 0] == pytest.approx(125**-0.5)


def test_errors_work_with_pruning_workers_and_constraints_func():
    def objective(trial):
        values = bowls(trial)
        set_standard_errors(trial, {"a": 0.01, "0": 0})
        report(trial, values, 0)
        if trial.number % 4 == 3:
            raise optuna.TrialPruned
        report(trial, values, 1)
        return values

    study = named_study(constraints_func=lambda trial: [trial.params["x"] - 0.7], batch_size=2)
    study.optimize(objective, n_trials=12, n_jobs=2)
    front = recommend(study, observed_only=True)
    assert front
    for point in front:
        assert point.constraints == {"0": point.params["x"] - 0.7}
        assert point.feasibility == 1
        assert 0 < point.stds[0] < 0.1


def test_decoupled_black_boxes_give_their_own_errors():
    def black_box(index, name, error):
        def call(arguments):
            trial, x, y = arguments
            set_standard_errors(trial, {name: error})
            return bowls_at(x, y)[index]

        return call

    study = new_study(MESMOCPlusSampler, n_startup_trials=4)
    boxes = {"a": black_box(0, "a", 0.02), "b": black_box(1, "b", 0)}
    optimize_decoupled(study, lambda t: (t, *square(t)), boxes, n_evaluations=12)
    history = read_study(study)
    np.testing.assert_equal(history.given_errors, np.where(np.isnan(history.y), NAN, [0.02, 0]))


@pytest.mark.parametrize("constraint", [lambda x: max(0.0, x - 0.6), lambda x: round(10 * x) - 6])
def test_a_point_has_its_constraints_as_they_were_reported(constraint):
    def objective(trial):
        x, y = square(trial)
        trial.set_constraint("a", constraint(x))
        set_standard_errors(trial, {"a": 0})
        return -x, y

    study = even_study(objective, 20, names=["a", "b"])
    front = recommend(study, observed_only=True)
    assert [p.constraints["a"] for p in front] == [constraint(p.params["x"]) for p in front]
    assert 0 in front.to_dataframe()["constraints_a"].tolist()
    assert "a (constraint)" in str(front)


def test_none_in_the_reference_point_leaves_that_objective_free(kind, tmp_path):
    storage = f"sqlite:///{tmp_path}/s.db"
    study = new_study(kind, storage=storage, reference_point=[0.05, None])
    study.add_trials(even_study(bowls, 20).trials)
    study.optimize(bowls, n_trials=1)
    a, b = np.transpose(
        [p.values for p in recommend(optuna.load_study(study_name=None, storage=storage))]
    )
    assert a.min() < 0.005
    assert 0.035 < a.max() < 0.05
    assert b.max() > 0.3
    assert kind(reference_point=[None, None])._arguments["reference_point"] is None


def test_the_figure_of_the_front_shows_the_given_errors():
    def objective(trial):
        set_standard_errors(trial, {"b": 0.01 * trial.number})
        return bowls(trial)

    study = even_study(objective, 8, names=["a", "b"])
    figure = plot_pareto_front(study, recommendation=[])
    (front,) = (trace for trace in figure.data if trace.name == "Observed front")
    assert list(front.error_y.array) == [0.01 * trial.number for trial in study.best_trials]


@pytest.mark.filterwarnings("ignore::optuna_mobo.MOBOWarning")
def test_once_a_list_runs_out_the_row_with_the_largest_error_is_measured_again():
    def objective(trial):
        x, y = square(trial)
        set_standard_errors(trial, dict.fromkeys([0, 1], 0.1 if x == 0.5 else 0))
        return bowls_at(x, y)

    rows = [{"x": x, "y": 0.5} for x in (0.2, 0.35, 0.5, 0.65, 0.8)]
    study = new_study(QPOTSSampler, candidates=rows, n_startup_trials=3)
    study.optimize(objective, n_trials=6)
    assert study.trials[-1].params == {"x": 0.5, "y": 0.5}
