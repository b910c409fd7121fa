"""`source_studies`: what is learned, what is unlearned, and what may differ."""

import pickle

import gpytorch
import numpy as np
import optuna
import pytest
import torch
from optuna.samplers import RandomSampler

from optuna_mobo import PESMOSampler, QPOTSSampler, fit_model, optimize_decoupled
from optuna_mobo._study.reader import read_study
from optuna_mobo._tensors import to_numpy
from tests.studies import bowls, bowls_at, new_study, own_warnings, run, square

NAMES = [f"x{i}" for i in range(5)]


def valley_at(params, shift=0.0):
    """The front runs along x0, with the others at 0.3 + shift."""
    x = np.array([params[name] for name in NAMES])
    miss = np.square(x[1:] - 0.3 - shift).sum()
    return x[0] + miss, 1 - x[0] + miss


def valley(trial, shift=0.0, high=1.0):
    return valley_at({name: trial.suggest_float(name, 0, high) for name in NAMES}, shift)


def earlier(objective, n_trials=100, directions=("minimize", "minimize"), **options):
    study = optuna.create_study(directions=list(directions), sampler=RandomSampler(1), **options)
    study.optimize(objective, n_trials=n_trials)
    return study


@pytest.fixture(scope="module")
def related():
    """In other units, with wider bounds, and with its valley a little to one side."""
    return earlier(lambda trial: [50 * value + 7 for value in valley(trial, 0.03, high=1.2)])


@pytest.fixture(scope="module")
def opposite():
    return earlier(lambda trial: [-value for value in valley(trial)])


def misses(study):
    return np.array([(sum(trial.values) - 1) / 2 for trial in study.trials])


def model_of(study):
    history, builder = read_study(study), study.sampler._builder
    return builder.problem(study, history, builder.region(history)).model


def error_of(study):
    """Of the sampler's own model, over the whole cube."""
    model, x = model_of(study), np.random.default_rng(0).random((200, 5))
    predicted = model.median(x)
    return np.abs(predicted - [valley_at(dict(zip(NAMES, row, strict=True))) for row in x]).mean()


def test_every_sampler_starts_from_the_source_and_models_better(kind, related):
    before = related.trials
    warm, cold = (run(kind, valley, 12, source_studies=s) for s in ([related], None))
    assert [trial.params for trial in warm.trials[:2]] != [t.params for t in cold.trials[:2]]
    assert np.median(misses(warm)[:6]) < np.median(misses(cold)[:6])
    assert error_of(warm) < 0.5 * error_of(cold)
    assert related.trials == before
    assert len(warm.trials) == 12
    assert all(trial.values == list(valley_at(trial.params)) for trial in warm.trials)


def test_each_source_is_weighted_by_how_well_it_predicts(related, opposite):
    unrelated = earlier(
        lambda trial: valley(trial) and np.sin([9 * trial.params["x3"]] * 2).tolist()
    )
    study = run(QPOTSSampler, valley, 20, source_studies=[opposite, related, unrelated])
    weights = to_numpy(model_of(study).posterior.trend.weights)
    assert (weights[:, 1] > 0.5).all()
    assert (weights[:, [0, 2]] < 0.1 * weights[:, [1]]).all()


def test_a_contradicted_source_leaves_the_model_as_without_it(opposite):
    study = run(QPOTSSampler, valley, 15, source_studies=[opposite])
    assert not to_numpy(model_of(study).posterior.trend.weights)[:, 0].any()


def test_the_first_trial_and_unseen_branches_take_the_source_s_values():
    def objective(trial):
        family = trial.suggest_categorical("family", ["a", "b"])
        x = trial.suggest_float(f"{family}_x", 0, 1) / 2 + (family == "b") / 2
        return x, 1 - x

    source = earlier(objective, 30)
    study = run(QPOTSSampler, objective, 5, source_studies=[source])
    known = [trial.params for trial in source.trials]
    taken = [any(trial.params == pytest.approx(p) for p in known) for trial in study.trials]
    assert taken == [True, True, False, True, True]
    assert {trial.params["family"] for trial in study.trials} == {"a", "b"}


def test_parameters_may_differ_in_every_way(kind):
    def before(trial):
        trial.suggest_float("dropped", 0, 1)
        trial.suggest_categorical("optimiser", ["sgd", "adam", None])
        trial.suggest_float("rate", -1, 1)
        trial.suggest_float("vast", -1e300, 1e300)
        trial.suggest_categorical("retyped", ["low", "high"])
        trial.suggest_int("units", 1, 100)
        return bowls(trial)

    def now(trial):
        trial.suggest_float("added", 0, 1)
        trial.suggest_categorical("optimiser", ["adam", "lion"])
        trial.suggest_float("rate", 1e-3, 0.1, log=True)
        trial.suggest_float("vast", 0, 1)
        trial.suggest_int("retyped", 0, 3)
        trial.suggest_categorical("units", [16, 32, 64])
        return bowls_at(trial.suggest_float("x", 0.3, 0.6), trial.suggest_float("y", 0, 1))

    study = run(kind, now, 10, source_studies=[earlier(before, 80)])
    assert all(
        0.3 <= t.params["x"] <= 0.6 and 1e-3 <= t.params["rate"] <= 0.1 for t in study.trials
    )
    model = model_of(study)
    advice = model.posterior.trend.prior_means[0].predict(model.tensor(read_study(study).x))
    for advised, measured in zip(to_numpy(advice)[0], read_study(study).y.T, strict=True):
        assert np.corrcoef(advised, measured)[0, 1] > 0.9


def test_constraints_are_matched_by_name_and_starts_are_feasible():
    def objective(trial, extra):
        x, y = square(trial)
        trial.set_constraint(extra, x - 2)
        trial.set_constraint("shared", 0.7 - y)
        return bowls_at(x, y)

    source = earlier(lambda trial: objective(trial, "z_old"), 60)
    study = run(QPOTSSampler, lambda trial: objective(trial, "new"), 9, source_studies=[source])
    assert all(study.trials[number].params["y"] >= 0.7 for number in (0, 1, 3, 4))
    model = model_of(study)
    new, shared = to_numpy(model.posterior.trend(torch.zeros(()), model.tensor(np.eye(2))))[0, 2:]
    assert new[0] == new[1]
    assert shared[0] > shared[1] + 1


def test_starts_obey_known_constraints():
    study = run(
        QPOTSSampler,
        bowls,
        8,
        source_studies=[earlier(bowls, 40)],
        known_constraints=lambda params: [params["y"] - 0.2],
    )
    assert max(trial.params["y"] for trial in study.trials) <= 0.2


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (QPOTSSampler, {"kernel": lambda d: gpytorch.kernels.RBFKernel(ard_num_dims=d)}),
        (QPOTSSampler, {"batch_size": 3, "paths": "nystrom"}),
        (PESMOSampler, {"hyperparameters": "sampled"}),
    ],
)
def test_other_routes_learn_from_sources_too(kind, options, related):
    warm, cold = (run(kind, valley, 9, source_studies=s, **options) for s in ([related], None))
    assert error_of(warm) < 0.5 * error_of(cold)


def test_decoupled_studies_can_be_sources_and_use_them():
    def decoupled(**options):
        study = new_study(PESMOSampler, **options)
        objectives = {name: lambda p, i=i: bowls_at(**p)[i] for i, name in enumerate("ab")}
        optimize_decoupled(
            study, lambda t: dict(zip("xy", square(t), strict=True)), objectives, n_evaluations=16
        )
        return study

    weights = model_of(decoupled(source_studies=[decoupled()])).posterior.trend.weights
    assert (to_numpy(weights) > 0.5).all()


def test_a_pickle_needs_no_source_storage(tmp_path, kind):
    path = tmp_path / "source.db"
    source = earlier(bowls, 12, storage=f"sqlite:///{path}")
    sampler = kind(seed=0, n_startup_trials=4, source_studies=[source])
    stored = pickle.dumps(sampler)
    path.unlink()
    assert b"sqlite" not in stored
    studies = [
        optuna.create_study(directions=["minimize"] * 2, sampler=each)
        for each in (sampler, pickle.loads(stored))
    ]
    for study in studies:
        study.optimize(bowls, n_trials=6)
    assert [t.params for t in studies[0].trials] == [t.params for t in studies[1].trials]


def test_predictions_rest_on_the_study_s_own_trials(related):
    study = run(QPOTSSampler, valley, 8, source_studies=[related])
    assert fit_model(study)._problem.model.posterior.trend is None


def test_other_objectives_are_an_error(kind):
    one = earlier(lambda trial: bowls(trial)[0], 5, ["minimize"], study_name="one")
    with pytest.raises(ValueError, match=r"'one' has the directions \['minimize'\]"):
        run(kind, bowls, 1, source_studies=[one])
    with pytest.raises(ValueError, match="same objectives and directions"):
        run(kind, bowls, 1, source_studies=[earlier(bowls, 5, ["minimize", "maximize"])])
    named = earlier(bowls, 5)
    named.set_metric_names(["size", "error"])
    study = new_study(kind, source_studies=[named])
    study.set_metric_names(["error", "size"])
    with pytest.raises(ValueError, match=r"the objectives \['size', 'error'\]"):
        study.optimize(bowls, n_trials=1)


def test_bad_sources_are_an_error_at_once(related):
    for bad in (related, "last-month", ["last-month"], [related.trials]):
        with pytest.raises(TypeError, match="list of Optuna studies"):
            QPOTSSampler(source_studies=bad)
    with pytest.raises(ValueError, match="nothing to learn from"):
        QPOTSSampler(source_studies=[earlier(bowls, 0)])


def test_a_source_with_no_parameter_in_common_warns_once(related):
    with pytest.warns(UserWarning, match="varied none of this study's parameters") as caught:
        run(QPOTSSampler, bowls, 9, source_studies=[related])
    assert len(own_warnings(caught)) == 1
