"""How trials are read: late parameters, unfinished trials, edits, queues and odd choices."""

import json
import math
import warnings

import moocore
import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from optuna_mobo import MOBOWarning, QPOTSSampler, diagnose, recommend, report
from optuna_mobo._study import structure
from optuna_mobo.integrations.cli import main
from tests.studies import bowls, bowls_at, new_study, run, seeds, square
from tests.study.objectives import replay

ONE = ["minimize"]
strict = pytest.mark.filterwarnings("error::optuna_mobo.MOBOWarning")


def train(trial):
    x = [trial.suggest_float(name, 0, 1) for name in "abc"]
    loss = float(np.square(np.subtract(x, [0.3, 0.6, 0.5])).sum())
    for step in range(2):
        trial.report(loss + 1 - step, step)
    return loss


def with_threshold(trial, loss):
    return loss + (trial.suggest_float("threshold", 0, 1) - 0.4) ** 2


def late_threshold(trial):
    return with_threshold(trial, train(trial))


@strict
@pytest.mark.search
def test_a_parameter_asked_for_after_a_report_costs_two_workers_nothing():
    def late_values(seed):
        study = new_study(QPOTSSampler, ONE, seed=seed, n_startup_trials=10)
        other = study.ask()
        loss = train(other)
        # Each trial chooses while the other worker is between its report and its threshold.
        for _ in range(40):
            trial = study.ask()
            own = train(trial)
            study.tell(other, with_threshold(other, loss))
            other, loss = trial, own
        return [trial.value for trial in study.trials[20:40]]

    assert np.median([late_values(seed) for seed in range(3)]) < 0.03  # TPE's is 0.056


@pytest.mark.filterwarnings("error:The objective seems", "ignore:The models cannot predict")
@pytest.mark.parametrize("state", [TrialState.FAIL, TrialState.PRUNED, TrialState.RUNNING])
def test_a_trial_cut_short_before_its_last_parameter_changes_no_advice(kind, state):
    study = run(kind, late_threshold, 14, directions=ONE, deterministic_objective=True)
    before = [point.trial_number for point in recommend(study, observed_only=True)]
    train(trial := study.ask())
    if state != TrialState.RUNNING:
        study.tell(trial, state=state)
    assert [point.trial_number for point in recommend(study, observed_only=True)] == before
    for point in recommend(study):
        replay(late_threshold, point.params)
    assert "No trial is feasible" not in str(diagnose(study))


@pytest.mark.parametrize("state", [TrialState.RUNNING, TrialState.FAIL, TrialState.PRUNED])
def test_a_trial_that_only_set_a_constraint_is_not_offered(state):
    def objective(trial):
        trial.set_constraint("c", -1.0)
        return bowls(trial)

    study = run(optuna_random, objective, 15)
    study.enqueue_trial({"x": 0.5, "y": 0.5})
    square(trial := study.ask())
    trial.set_constraint("c", -1.0)
    if state != TrialState.RUNNING:
        study.tell(trial, state=state)
    offered = [*recommend(study, observed_only=True), *recommend(study)]
    assert trial.number not in [point.trial_number for point in offered]


def optuna_random(seed, n_startup_trials):
    return optuna.samplers.RandomSampler(seed)


def tuned_network(with_epochs):
    def objective(trial):
        rate = math.log10(trial.suggest_float("rate", 1e-4, 1e-1, log=True))
        width, dropout = trial.suggest_int("width", 8, 512), trial.suggest_float("dropout", 0, 0.6)
        epochs = trial.suggest_int("epochs", 1, 30) if with_epochs else 10
        error = (rate + 2.5) ** 2 / 10 + (dropout - 0.2) ** 2 + 1 / width**0.5 + 0.5 / epochs
        return error, width * epochs

    return objective


@pytest.mark.parametrize("added", [True, False], ids=["added", "removed"])
@pytest.mark.parametrize("seed", seeds(1, 8))
def test_after_an_edit_every_point_replays_and_the_edit_is_announced_once(seed, added):
    study = run(QPOTSSampler, tuned_network(not added), 20, seed=seed, n_startup_trials=10)
    with warnings.catch_warnings(record=True, action="always") as caught:
        study.optimize(objective := tuned_network(added), n_trials=15)
        front = recommend(study)
    assert front
    for point in front:
        replay(objective, point.params)
    (message,) = [str(w.message) for w in caught if "seems to have changed" in str(w.message)]
    assert "'epochs'" in message
    assert "trial 20" in message


@pytest.mark.parametrize("flag", ["number", "category"])
def test_an_edit_that_coincides_with_a_move_of_the_search_is_not_taken_for_a_branch(flag):
    def objective(trial, edited=True):
        x, y = square(trial)
        family = trial.suggest_categorical("family", ["a", "b"])
        extra = trial.suggest_float("extra", 0, 1) if edited else 0.5
        return [value + (extra - 0.5) ** 2 + (family == "b") / 99 for value in bowls_at(x, y)]

    study, rng = new_study(optuna_random), np.random.default_rng(0)
    for number in range(30):
        late = number >= 18
        moved = {"x": (late + rng.random()) / 2} if flag == "number" else {"family": "ab"[late]}
        study.enqueue_trial(moved)
        study.optimize(lambda trial, late=late: objective(trial, late), n_trials=1)
    with pytest.warns(MOBOWarning, match="seems to have changed"):
        front = recommend(study)
    assert front
    for point in front:
        replay(objective, point.params)


@pytest.mark.parametrize("by_category", [True, False], ids=["category", "small integer"])
def test_bounds_that_follow_a_choice_first_made_late_are_not_taken_for_an_edit(by_category):
    def objective(trial):
        kind = trial.suggest_categorical if by_category else trial.suggest_int
        large = kind("large", *([[0, 1]] if by_category else [0, 1]))
        width = trial.suggest_int("width", *((100, 200) if large else (1, 30)))
        return (trial.suggest_float("x", 0, 1) - 0.5) ** 2 + 1 / width, width

    study = new_study(optuna_random)
    for number in range(14):
        width = 100 + 30 * (number - 10) if number >= 10 else 1 + 3 * number
        study.enqueue_trial({"large": int(number >= 10), "width": width, "x": 0.3 + number % 3 / 5})
    study.optimize(objective, n_trials=14)
    assert {point.params["large"] for point in recommend(study)} == {0, 1}


@pytest.fixture(scope="module")
def source():
    return run(optuna_random, late_threshold, 12, directions=ONE)


def test_a_warm_start_runs_under_hyperband(kind, source):
    sampler = kind(seed=0, n_startup_trials=3, source_studies=[source])
    study = optuna.create_study(sampler=sampler, pruner=optuna.pruners.HyperbandPruner())
    study.optimize(late_threshold, n_trials=5)
    assert study.trials[0].params == pytest.approx(source.best_params)


@pytest.mark.parametrize("n", [1, 2, 7])
@pytest.mark.parametrize("how", ["queued", "added"])
def test_the_sources_best_is_the_first_trial_that_the_sampler_chooses(kind, source, how, n):
    study = new_study(kind, ONE, source_studies=[source])
    for index in range(n):
        params = dict.fromkeys(source.best_params, index / 10)
        if how == "queued":
            study.enqueue_trial(params)
        else:
            known = source.best_trial.distributions
            study.add_trial(optuna.create_trial(params=params, distributions=known, value=index))
    study.optimize(late_threshold, n_trials=1 + n * (how == "queued"))
    assert study.trials[n].params == pytest.approx(source.best_params)


@pytest.mark.parametrize("odd", [None, "auto"])
@pytest.mark.search
@pytest.mark.slow
def test_one_odd_choice_among_numbers_costs_little(odd):
    depths, leaves, rates = [2, 3, 4, 6, 8, 12, 16], [1, 2, 4, 8, 16, 32], [1, 2, 3, 5, 10, 20]

    def values(depth, leaf, rate):
        depth = 24 if depth == odd else depth
        best_rate = 20 / depth**0.7
        error = 1 / depth + math.log(leaf / 4) ** 2 / 20 + math.log(rate / best_rate) ** 2 / 10
        return error, math.log(depth) + 1 / leaf

    def gap(deepest, seed, n_startup_trials=10):
        def objective(trial):
            grids = {"depth": [deepest, *depths], "leaf": leaves, "rate": rates}
            return values(*(trial.suggest_categorical(*grid) for grid in grids.items()))

        study = run(QPOTSSampler, objective, 25, seed=seed, n_startup_trials=n_startup_trials)
        return 1 - volume([trial.values for trial in study.trials]) / best

    def volume(points):
        return moocore.hypervolume(points, ref=[0.8, 3.6])

    best = volume([values(d, n, r) for d in [24, *depths] for n in leaves for r in rates])
    mixed, numbers = (np.mean([gap(deepest, seed) for seed in range(5)]) for deepest in (odd, 24))
    unguided = np.mean([gap(odd, seed, n_startup_trials=25) for seed in range(5)])
    assert mixed <= min(2 * numbers, unguided / 2)


def with_tuples(trial):
    layers = trial.suggest_categorical("layers", [(8,), (8, 8), (16, 8, 4)])
    assert isinstance(layers, tuple)
    return [value + len(layers) * sign for value, sign in zip(bowls(trial), (1, -1), strict=True)]


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
@pytest.mark.parametrize("first", [optuna_random, QPOTSSampler])
@pytest.mark.parametrize("place", ["sqlite:///{}/s.db", "{}/s.journal"])
def test_tuples_that_the_command_queued_are_run(first, place, tmp_path, capsys):
    def storage():
        journal = optuna.storages.journal.JournalFileBackend
        return url if "//" in url else optuna.storages.JournalStorage(journal(url))

    url = place.format(tmp_path)
    study = run(first, with_tuples, 9, storage=storage())
    main(["recommend", url, "--enqueue", "--format", "json", "--n-points", "3"])
    queued = [point["params"] for point in json.loads(capsys.readouterr().out)["points"]]
    if "//" not in url:  # On a database, Optuna itself refuses tuples from any other process.
        study = optuna.load_study(study_name=None, storage=storage())
    study.sampler = QPOTSSampler(seed=0)
    study.enqueue_trial({"layers": (8, 8)})
    study.optimize(with_tuples, n_trials=len(queued) + 1)
    *ran, last = json.loads(json.dumps([trial.params for trial in study.trials[9:]]))
    assert (ran, last["layers"]) == (queued, [8, 8])


def test_an_infinite_choice_gives_valid_json(tmp_path, capsys):
    def objective(trial):
        limit = trial.suggest_categorical("limit", [1.0, math.inf])
        return [value + 1 / limit for value in bowls(trial)]

    run(optuna_random, objective, 9, storage=(url := f"sqlite:///{tmp_path}/s.db"))
    main(["recommend", url, "--format", "json"])
    document = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert float(document["points"][0]["params"]["limit"]) == math.inf


def test_a_long_conditional_study_with_repeats_is_read_alike_under_numpy_2_0_0(monkeypatch):
    def objective(trial):
        n = trial.suggest_int("n", 0, 9)
        return n + (trial.suggest_int("m", 0, 9) if n > 4 else 0), -n

    def as_in_2_0_0(array, **options):
        found = unique(array, **options)
        if not (options.get("return_inverse") and options.get("axis") == 0):
            return found
        at = 1 + options.get("return_index", False)
        return (*found[:at], found[at][:, None], *found[at + 1 :])

    unique, study = np.unique, run(optuna_random, objective, 261)
    monkeypatch.setattr(np, "unique", as_in_2_0_0)
    assert str(diagnose(study)).count("It shows no noise") == 2


def test_a_large_conditional_space_is_learned_once_for_all_who_read_it(monkeypatch):
    """Time is for the benchmarks. This counts the costly step."""
    calls, induce = [], structure.induce
    monkeypatch.setattr(structure, "induce", lambda *given: calls.append(1) or induce(*given))

    def layers(trial):
        return sum(trial.suggest_float(f"w{i}", 0, 1) for i in range(trial.suggest_int("n", 1, 4)))

    study = run(optuna_random, lambda t: [size := layers(t), -size], 30)
    study.sampler = QPOTSSampler(seed=0, batch_size=4)
    layers(study.ask())
    n_for_one = len(calls)
    for trial in study.ask(), study.ask():
        report(trial, [layers(trial), None], 0)
    recommend(study)
    assert len(calls) == n_for_one > 0
