"""Ways of writing a search space that must cost no trial and yield no impossible advice."""

import math
import random
import socket
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import optuna
import pytest
from optuna.storages.journal import JournalFileBackend
from optuna.trial import TrialState

from optuna_mobo import (
    MESMOCPlusSampler,
    MOBOWarning,
    PESMOSampler,
    QPOTSSampler,
    fit_model,
    optimize_decoupled,
    recommend,
)
from tests.studies import bowls, bowls_at, new_study, own_warnings, run, slow
from tests.study.objectives import repeats, replay

pytestmark = pytest.mark.filterwarnings("error:A trial ended up", "error:Numerical trouble")


def advice(study, objective):
    """The recommended points with their true values, once the objective has accepted each."""
    front = recommend(study)
    assert front
    return [(point, replay(objective, point.params)) for point in front]


def ask_tree(trial):
    depth = trial.suggest_int("depth", 2, 8)
    return {"depth": depth, "leaves": trial.suggest_int("leaves", 2, 2**depth)}


def tree(trial):
    params = ask_tree(trial)
    return 1 / math.sqrt(params["leaves"]), params["depth"] + 0.01 * params["leaves"]


def test_bounds_computed_from_another_parameter(kind):
    study = run(kind, tree, 24)
    assert repeats(study.trials) == 0
    for point, truth in advice(study, tree):
        assert point.values == pytest.approx(truth, rel=0.2)


def test_computed_bounds_in_batches():
    study = new_study(QPOTSSampler, batch_size=4)
    for _ in range(8):
        trials = [study.ask() for _ in range(4)]
        for trial, values in zip(trials, [*map(tree, trials)], strict=True):
            study.tell(trial, values)
    assert repeats(study.trials) == 0


@pytest.mark.parametrize("kind", [slow(PESMOSampler), MESMOCPlusSampler])
def test_computed_bounds_in_a_decoupled_run(kind):
    study, calls = new_study(kind), []

    def black_box(index):
        return lambda p: (
            calls.append((index, *p.values())) or tree(optuna.trial.FixedTrial(p))[index]
        )

    boxes, costs = {"error": black_box(0), "size": black_box(1)}, {"error": 1, "size": 1}
    optimize_decoupled(study, ask_tree, boxes, costs=costs, n_evaluations=30)
    chosen = [t for t in study.trials if "fixed_params" not in t.system_attrs]
    n_calls = sum(2 if t.state == TrialState.COMPLETE else 1 for t in chosen)
    assert len(set(calls[:n_calls])) == n_calls
    assert all(trial.params["leaves"] <= 2 ** trial.params["depth"] for trial in study.trials)


def test_an_optimum_on_a_computed_bound_is_recommended_though_untried():
    def shares(trial):
        a = trial.suggest_float("a", 0, 1)
        b = trial.suggest_float("b", 0, 1 - a)
        return -a - trial.suggest_float("c", 0, 1 - a - b) / 2, -b

    untried = [
        p for p, _ in advice(run(QPOTSSampler, shares, 20), shares) if p.trial_number is None
    ]
    assert len(untried) >= 3
    assert np.median([sum(point.params.values()) for point in untried]) > 0.97


def network(trial):
    sgd = trial.suggest_categorical("optimizer", ["adam", "sgd"]) == "sgd"
    momentum = trial.suggest_float("momentum", 0, 1) if sgd else 0.5
    layers = range(trial.suggest_int("n_layers", 1, 3))
    size = sum(trial.suggest_int(f"units_{layer}", 4, 12) for layer in layers)
    return 1 / size + (momentum - 0.9) ** 2, size


@pytest.fixture
def grpc_proxy():
    pytest.importorskip("grpc")
    from optuna.storages._grpc.server import make_server

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with ThreadPoolExecutor(2) as pool:
        server = make_server(optuna.storages.InMemoryStorage(), "127.0.0.1", port, pool)
        server.start()
        proxy = optuna.storages.GrpcStorageProxy(host="127.0.0.1", port=port)
        proxy.wait_server_ready(timeout=60)
        yield proxy
        proxy.close()
        server.stop(None).wait()


def test_a_conditional_study_through_grpc_gives_the_same_trials_as_in_memory(kind, grpc_proxy):
    remote, local = run(kind, network, 10, storage=grpc_proxy), run(kind, network, 10)
    assert [t.params for t in remote.trials] == [t.params for t in local.trials]
    assert repeats(remote.trials) == 0
    advice(remote, network)
    assert np.isfinite(fit_model(remote).predict([t.params for t in remote.trials]).values).all()


GRID = {
    "units": [8, 16, 32, 64, 128, 256, 512],
    "rate": [1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2, 1e-1],
    "dropout": [0.0, 0.1, 0.2, 0.3, 0.4, 0.5],
    "batch": [16, 32, 64, 128, 256],
}


def on_the_grid(units, rate, dropout, batch):
    off = (
        (rate - 3 + batch / 2 - 1) ** 2 / 20
        + (dropout - units / 2) ** 2 / 30
        + (batch - 2) ** 2 / 20
    )
    return 1 / (1 + units) + off, units + off


def gap_on_the_grid(ask, seed, n_startup_trials=10):
    from moocore import hypervolume

    def objective(trial):
        return on_the_grid(*(ask(trial, name, grid) for name, grid in GRID.items()))

    study = run(QPOTSSampler, objective, 30, seed=seed, n_startup_trials=n_startup_trials)
    everything = [on_the_grid(*at) for at in np.ndindex(*map(len, GRID.values()))]
    found, best = (
        hypervolume(v, ref=[1.2, 7]) for v in ([t.values for t in study.trials], everything)
    )
    return max(1 - found / best, 1e-3)


def as_index(trial, name, grid):
    return trial.suggest_int(name, 0, len(grid) - 1)


def as_choice(trial, name, grid):
    return grid.index(trial.suggest_categorical(name, random.Random(0).sample(grid, len(grid))))


def geometric_mean(values):
    return np.exp(np.log(list(values)).mean())


@pytest.mark.slow
@pytest.mark.search
def test_numbers_written_as_choices_do_about_as_well_as_an_index():
    index, choice = (
        geometric_mean(gap_on_the_grid(a, s) for s in range(21)) for a in (as_index, as_choice)
    )
    unguided = geometric_mean(gap_on_the_grid(as_choice, s, n_startup_trials=30) for s in range(7))
    assert choice <= min(2 * index, unguided / 2)


def held_out_error(labels, effect):
    """Of a model of 30 random trials, in which each label shifts a smooth function."""

    def objective(trial):
        at = labels.index(trial.suggest_categorical("label", labels))
        return sum(bowls(trial)) + effect[at]

    errors = []
    for seed in range(3):
        study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))
        study.optimize(objective, n_trials=80)
        known = optuna.create_study()
        known.add_trials(study.trials[:30])
        predicted = fit_model(known).predict([t.params for t in study.trials[30:]]).values[:, 0]
        errors.append(np.abs(predicted - [t.value for t in study.trials[30:]]).mean())
    return geometric_mean(errors)


def test_the_order_of_numeric_choices_is_used_where_it_means_something():
    effect = np.linspace(0, 1, 12) ** 2
    assert held_out_error([*range(12)], effect) < held_out_error([*"abcdefghijkl"], effect) / 2


def test_labels_that_only_look_like_numbers_do_not_suffer():
    effect = [0.5, 0.0, 0.9, 0.2, 0.7, 0.1]
    assert held_out_error([*range(6)], effect) < 1.25 * held_out_error([*"abcdef"], effect)


def families(trial, best=(1.5, -2.5)):
    family = trial.suggest_categorical("family", ["svm", "boosting", "forest", "knn", "linear"])
    if family == "svm":
        c = math.log10(trial.suggest_float("C", 1e-3, 1e3, log=True))
        gamma = math.log10(trial.suggest_float("gamma", 1e-5, 10, log=True))
        error = 0.5 - 0.45 * math.exp(-((c - best[0]) ** 2 + (gamma - best[1]) ** 2) / 3)
    else:
        own = [trial.suggest_float(f"{family}_{i}", 0, 1) for i in range(1 + (len(family) > 3))]
        floor = {"boosting": 0.12, "forest": 0.15, "knn": 0.2, "linear": 0.25}[family]
        error = floor + 0.02 * sum((value - 0.6) ** 2 for value in own)
    return error


@pytest.mark.slow
@pytest.mark.search
def test_a_branch_that_is_good_only_when_tuned_is_found_in_most_seeds():
    options = {"directions": ["minimize"], "n_startup_trials": 10}
    found = [run(QPOTSSampler, families, 60, seed=s, **options).best_value < 0.1 for s in range(7)]
    assert sum(found) >= 4


@pytest.mark.slow
def test_two_bad_trials_do_not_close_a_branch(kind):
    study = new_study(kind, directions=["minimize"])
    for c, gamma in [(1e-2, 1.0), (1e-2, 1e-4)]:
        study.enqueue_trial({"family": "svm", "C": c, "gamma": gamma})
    study.optimize(families, n_trials=36)
    assert sum(trial.params["family"] == "svm" for trial in study.trials) >= 4


def with_activation(choices):
    def objective(trial):
        extra = 0.1 * (trial.suggest_categorical("activation", choices) != choices[-1])
        return [value + extra for value in bowls(trial)]

    return objective


def in_logs(trial):
    return bowls_at(trial.suggest_float("x", 0.01, 1, log=True), trial.suggest_float("y", 0, 1))


def in_tenths(trial):
    return bowls_at(trial.suggest_float("x", 0, 1), trial.suggest_categorical("y", [0.1, 0.5, 0.8]))


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (with_activation(["relu", "tanh"]), with_activation(["gelu", "relu", "tanh"])),
        (with_activation(["gelu", "relu", "tanh"]), with_activation(["relu", "tanh"])),
        (bowls, in_logs),
        (in_tenths, bowls),
    ],
    ids=["a choice more", "a choice less", "another scale", "another type"],
)
def test_imported_trials_count_after_the_space_changes(kind, before, after):
    study = new_study(kind, n_startup_trials=16)
    study.add_trials(run(QPOTSSampler, before, 16, n_startup_trials=16).trials)
    study.optimize(after, n_trials=4)  # Far too few to learn from alone.
    assert np.median([abs(point.params["y"] - 0.5) for point, _ in advice(study, after)]) < 0.08


def with_dropout(trial):
    return [value + trial.suggest_float("dropout", 0, 1) / 4 for value in bowls(trial)]


def hard_coded(trial):
    return [value + 0.9 / 4 for value in bowls(trial)]


@pytest.mark.parametrize(
    ("before", "after"),
    [(with_dropout, hard_coded), (hard_coded, with_dropout)],
    ids=["removed", "added"],
)
def test_advice_holds_for_the_objective_as_it_is_now(kind, before, after):
    study = run(kind, before, 14, n_startup_trials=14)
    study.optimize(after, n_trials=10)
    errors = [np.subtract(point.values, truth) for point, truth in advice(study, after)]
    assert np.abs(errors).max() < 0.05  # The best dropout is 0.22 better than the hard-coded one.
    fit_model(study).predict([trial.params for trial in study.trials])


@pytest.mark.parametrize("place", [slow("sqlite"), "journal"])
@pytest.mark.filterwarnings("ignore:Choices for a categorical")
def test_tuples_as_choices(kind, place, tmp_path):
    def objective(trial):
        layers = trial.suggest_categorical("layers", [(32,), (64, 32), (64, (8, 8))])
        assert isinstance(layers, tuple)
        return [value + (layers != (64, 32)) for value in bowls(trial)]

    storage = f"sqlite:///{tmp_path / 'study.db'}"
    if place == "journal":
        storage = optuna.storages.JournalStorage(JournalFileBackend(str(tmp_path / "study.log")))
    stored, in_memory = run(kind, objective, 9, storage=storage), run(kind, objective, 9)
    assert [t.values for t in stored.trials] == [t.values for t in in_memory.trials]
    stored.enqueue_trial({"layers": [64, [8, 8]], "x": 0.1, "y": 0.2})
    stored.optimize(objective, n_trials=1)
    assert stored.trials[-1].params == {"layers": [64, [8, 8]], "x": 0.1, "y": 0.2}
    assert fit_model(stored).predict({"layers": (64, 32), "x": 0.5, "y": 0.5}).values.max() < 0.6


def test_a_bound_that_follows_no_rule_is_named_once_and_costs_no_trial(kind):
    def objective(trial):
        n = trial.suggest_int("n", 0, random.Random(trial.number).randint(30, 90))
        return -n, n * trial.suggest_int("m", 1, 3) / 1000

    with pytest.warns(MOBOWarning, match="'n'") as caught:
        study = run(kind, objective, 22)
    assert len(own_warnings(caught)) == 1
    assert repeats(study.trials) == 0
    assert all(point.trial_number is not None for point in recommend(study))


def test_a_value_that_a_wrapper_changes_is_named_once_and_not_proposed_again(kind):
    class Capped(kind):
        def infer_relative_search_space(self, study, trial):
            return {}

        def sample_independent(self, study, trial, name, distribution):
            return min(
                super().sample_independent(study, trial, name, distribution),
                5 if name == "n" else 99,
            )

    def objective(trial):
        return -trial.suggest_int("n", 0, 9) - trial.suggest_int("m", 0, 9)

    with pytest.warns(MOBOWarning, match="'n'") as caught:
        study = run(Capped, objective, 16, directions=["minimize"])
    assert len(own_warnings(caught)) == 1
    proposals = [repr(t.system_attrs["optuna_mobo:proposal"]["params"]) for t in study.trials[1:]]
    assert len(set(proposals)) == len(proposals)
