"""``candidates``: only listed settings are suggested or recommended, and none of them twice."""

import copy
import io
import itertools
import json
import pickle
import pickletools
import time
import warnings

import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.samplers import PartialFixedSampler, RandomSampler
from optuna.trial import TrialState
from scipy.spatial.distance import pdist

from optuna_mobo import (
    MOBOWarning,
    PESMOSampler,
    QPOTSSampler,
    StopWhenConverged,
    diagnose,
    optimize_decoupled,
    recommend,
    report,
)
from optuna_mobo._samplers.listed_rows import ListedRows
from optuna_mobo._study import limits, shortlists
from tests.studies import (
    NEAR_THE_FRONT,
    bowls,
    bowls_at,
    miss,
    new_study,
    own_warnings,
    points,
    run,
    slow,
)

pytestmark = [
    pytest.mark.filterwarnings("error::optuna_mobo.MOBOWarning"),
    pytest.mark.filterwarnings("ignore:.*predict .* from the parameters"),
    pytest.mark.filterwarnings("ignore:Expectation propagation did not converge"),
]

SQUARE = {name: FloatDistribution(0, 1) for name in "xy"}
CSV = """model,depth,rate,share
tree,2.0,,0.3
tree,4.0,,0.7
tree,4.0,,0.7
tree,,,0.1
linear,,0.001,0.3
linear,,0.1,0.3
linear,,0.01,0.9
mean,,,0.6
"""
CSV_SETTINGS = [
    {"model": "tree", "depth": 2, "share": 0.3},
    {"model": "tree", "depth": 4, "share": 0.7},
    {"model": "tree", "depth": None, "share": 0.1},
    {"model": "linear", "rate": 0.001, "share": 0.3},
    {"model": "linear", "rate": 0.1, "share": 0.3},
    {"model": "linear", "rate": 0.01, "share": 0.9},
    {"model": "mean", "share": 0.6},
]


def scattered(n):
    return [{"x": x, "y": y} for x, y in np.random.default_rng(0).random((n, 2)).tolist()]


def branching(trial):
    share = trial.suggest_float("share", 0, 1, step=0.1)
    model, error = trial.suggest_categorical("model", ["tree", "linear", "mean"]), 1.0
    if model == "tree":
        error = 1 / (trial.suggest_categorical("depth", [2, 4, None]) or 8)
    elif model == "linear":
        error = trial.suggest_float("rate", 1e-4, 1, log=True)
    return error + 1 - share, share


def assert_listed_once(trials, rows):
    settings = [trial.params for trial in trials]
    assert [params for params in settings if params not in rows] == []
    assert [params for params in settings if settings.count(params) > 1] == []


def add(study, params, values=None):
    values = bowls_at(**params) if values is None else values
    study.add_trial(optuna.create_trial(params=params, distributions=SQUARE, values=values))


def test_every_row_runs_once_and_then_one_warning_precedes_the_repeats(kind):
    rows = scattered(9)
    study = run(kind, bowls, 9, candidates=rows, n_startup_trials=4)
    assert_listed_once(study.trials, rows)
    with pytest.warns(MOBOWarning, match="Every allowed row of candidates") as caught:
        study.optimize(bowls, n_trials=2)
    assert len(own_warnings(caught)) == 1
    assert all(trial.params in rows for trial in study.trials)


@pytest.mark.parametrize("options", [{"selection": "maximin"}, {"paths": "nystrom"}])
def test_the_papers_options_keep_to_the_list(options):
    rows = scattered(9)
    assert_listed_once(run(QPOTSSampler, bowls, 8, candidates=rows, **options).trials, rows)


def test_repeats_go_to_rows_near_the_front():
    rows = [{"x": x, "y": y} for x in (0.3, 0.5, 0.7) for y in (0.0, 0.1, 0.5, 0.9, 1.0)]
    study = new_study(QPOTSSampler, candidates=rows)
    for number, row in enumerate(rows):
        add(study, row, [value + 0.02 * (-1) ** number for value in bowls_at(**row)])
    with pytest.warns(MOBOWarning, match="Every allowed row"):
        study.optimize(bowls, n_trials=3)
    assert [trial.params["y"] for trial in study.trials[-3:]] == [0.5] * 3


@pytest.mark.search
@pytest.mark.parametrize("n_rows", [400, slow(200_000)])
def test_the_model_finds_the_rows_on_the_front(n_rows):
    rows = pd.DataFrame(np.random.default_rng(0).random((n_rows, 2)), columns=["x", "y"])
    studies = [run(QPOTSSampler, bowls, 16, seed=seed, candidates=rows) for seed in range(3)]
    assert miss(*studies) < NEAR_THE_FRONT


def test_the_start_up_spreads_over_a_list_that_fills_a_corner():
    rows = [{name: value / 10 for name, value in row.items()} for row in scattered(300)]
    assert pdist(points(run(QPOTSSampler, bowls, 5, candidates=rows).trials)).min() > 0.025


def test_rows_that_are_very_close_are_still_different():
    rows = [{"x": x, "y": 0.5} for x in (1e-8, 1e-7, 1e-6, 0.5)]
    assert_listed_once(run(QPOTSSampler, bowls, 4, candidates=rows).trials, rows)


@pytest.mark.parametrize(
    "read",
    [
        lambda table: table,
        lambda table: table.to_dict("records"),
        lambda table: table.convert_dtypes(),
        lambda table: table.astype({"share": "float32", "model": "category"}),
    ],
    ids=["frame", "records", "nullable", "float32"],
)
def test_a_table_from_a_csv_file_gives_exactly_its_settings(read):
    candidates = read(pd.read_csv(io.StringIO(CSV)))
    study = run(QPOTSSampler, branching, 7, candidates=candidates)
    assert sorted(str(sorted(t.params.items())) for t in study.trials) == sorted(
        str(sorted(params.items())) for params in CSV_SETTINGS
    )


@pytest.mark.filterwarnings("ignore:Choices for a categorical distribution")
@pytest.mark.parametrize(
    "choices",
    [
        ["auto", 0.5, 2],
        ["1", "2", "3"],
        [True, False],
        ["None", "salt"],
        [(8,), (8, 8)],
        [1, np.inf],
    ],
    ids=str,
)
def test_choices_are_found_whatever_a_csv_file_made_of_their_types(choices):
    text = pd.DataFrame({"c": choices, "n": 1}).to_csv(index=False)

    def objective(trial):
        return choices.index(trial.suggest_categorical("c", choices)), trial.suggest_int("n", 0, 5)

    study = run(QPOTSSampler, objective, len(choices), candidates=pd.read_csv(io.StringIO(text)))
    assert sorted(trial.values[0] for trial in study.trials) == list(range(len(choices)))


def test_bounds_that_depend_on_a_listed_parameter_are_no_mistake():
    rows = [{"depth": d, "leaves": n} for d in (1, 2, 4) for n in (2, 3, 4, 16) if n <= 2**d]

    def objective(trial):
        depth = trial.suggest_int("depth", 1, 4)
        return 1 / trial.suggest_int("leaves", 2, 2**depth), depth

    assert_listed_once(run(QPOTSSampler, objective, len(rows), candidates=rows).trials, rows)


def test_a_parameter_that_is_not_listed_is_searched(kind):
    rows = [{"x": 0.1}, {"x": 0.4}, {"x": 0.9}]
    study = run(kind, bowls, 9, candidates=rows)
    assert {trial.params["x"] for trial in study.trials} == {0.1, 0.4, 0.9}
    assert len({trial.params["y"] for trial in study.trials}) > 3


def test_a_branch_that_always_crashes_does_not_take_every_trial():
    rows = [{"x": x / 30, "z": 1} for x in range(30)] + [{"x": x / 30} for x in range(31, 60)]

    def objective(trial):
        if (x := trial.suggest_float("x", 0, 2)) < 1:
            raise RuntimeError  # It would go on to ask for z.
        return x, 2 - x

    study = new_study(QPOTSSampler, candidates=rows, n_startup_trials=99)
    study.enqueue_trial(rows[-1])
    study.optimize(objective, n_trials=16, catch=RuntimeError)
    assert len(study.get_trials(states=[TrialState.FAIL])) <= 5


@pytest.mark.parametrize(
    ("candidates", "error", "words"),
    [
        ([], ValueError, "candidates is empty"),
        ([{}], ValueError, "candidates is empty"),
        (pd.DataFrame({"x": []}), ValueError, "candidates is empty"),
        ({"x": [0.1, 0.2]}, TypeError, "list of parameter dicts"),
        ("rows.csv", TypeError, "list of parameter dicts"),
        ([(0.1, 0.2)], TypeError, r"holds \(0.1, 0.2\)"),
        (pd.DataFrame([[0.1, 0.2]]), ValueError, "the column 0"),
        (pd.DataFrame([[0.1, 0.2]], columns=["x", "x"]), ValueError, "the column 'x'"),
    ],
)
def test_a_list_of_the_wrong_form_is_refused(candidates, error, words):
    with pytest.raises(error, match=words):
        QPOTSSampler(candidates=candidates)


def test_a_list_past_the_limit_is_refused_at_once():
    long = [{"x": 0.5}] * (limits.CANDIDATE_ROWS + 1)
    wide = pd.DataFrame(np.broadcast_to(0.5, (limits.CANDIDATE_ROWS, 11)), copy=False)
    started = time.process_time()
    for candidates in long, wide:
        with pytest.raises(ValueError, match="at most 2,000,000 rows and 20,000,000 cells"):
            QPOTSSampler(candidates=candidates)
    assert time.process_time() - started < 0.5


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        ({"x": 1.5}, r"1.5 for 'x'"),
        ({"x": 0.25}, r"0.25 for 'x'"),
        ({"x": "half"}, r"'half' for 'x'"),
        ({"n": 2.5}, r"2.5 for 'n'"),
        ({"c": "typo"}, r"'typo' for 'c'"),
        ({"only": 4}, r"4 for 'only'"),
        ({"price": 3}, r"\['price'\], which the objective never asked for"),
    ],
    ids=str,
)
def test_one_bad_row_among_many_is_named_by_the_second_trial(cell, words):
    rows = [{"x": x / 10, "n": n, "c": "a", "only": 3} for x in range(11) for n in range(1, 9)]

    def objective(trial):
        trial.suggest_categorical("c", ["a", "b"]), trial.suggest_int("only", 3, 3)
        return trial.suggest_float("x", 0, 1, step=0.1), trial.suggest_int("n", 1, 8)

    with pytest.raises(ValueError, match=words):
        run(QPOTSSampler, objective, 2, candidates=[*rows, rows[0] | cell])


def test_a_column_that_imported_trials_lack_is_named_before_any_result_is_told():
    study = new_study(QPOTSSampler, candidates=[row | {"price": 3} for row in scattered(5)])
    add(study, {"x": 0.5, "y": 0.5})
    with pytest.warns(MOBOWarning, match=r"values for \['price'\], which no trial has asked"):
        study.ask(SQUARE)


def test_an_empty_cell_that_the_objective_asks_for_is_named():
    with pytest.raises(ValueError, match="asks for 'y', but that cell is empty"):
        run(QPOTSSampler, bowls, 2, candidates=[{"x": 0.1, "y": 0.2}, {"x": 0.3}])


def test_a_refused_row_runs_once_the_range_is_widened():
    rows = [{"x": 0.1, "y": 0.2}, {"x": 0.3, "y": 1.5}]
    study = new_study(QPOTSSampler, candidates=rows)
    study.enqueue_trial(rows[0])
    with pytest.raises(ValueError, match="widen"):
        study.optimize(bowls, n_trials=2)
    assert study.ask(SQUARE | {"y": FloatDistribution(0, 2)}).params == rows[1]


def test_trials_that_ask_in_turns_from_the_very_start_get_different_rows(kind):
    rows = [{"x": x, "y": y} for x in (0.2, 0.8) for y in (0.1, 0.5, 0.9)]
    study = new_study(kind, candidates=rows)
    trials = [study.ask() for _ in rows]
    for name, trial in itertools.product("xy", trials):
        trial.suggest_float(name, 0, 1)
    assert_listed_once(study.trials, rows)


@pytest.mark.parametrize("options", [{}, {"batch_size": 3}])
def test_threads_use_up_the_list_without_a_repeat(options):
    study = new_study(QPOTSSampler, candidates=(rows := scattered(12)), **options)
    study.optimize(bowls, n_trials=12, n_jobs=3)
    assert_listed_once(study.trials, rows)


def test_a_worker_that_chose_the_same_row_at_the_same_moment_chooses_again(monkeypatch):
    rows, storage = scattered(2), optuna.storages.InMemoryStorage()
    study = new_study(QPOTSSampler, candidates=rows, storage=storage)
    other = optuna.load_study(study_name=None, storage=storage, sampler=copy.copy(study.sampler))
    claim = ListedRows.claim

    def claim_second(self, row, fixed):
        monkeypatch.undo()
        other.enqueue_trial(rows[row])
        other.ask(SQUARE)
        claim(self, row, fixed)

    monkeypatch.setattr(ListedRows, "claim", claim_second)
    study.ask(SQUARE)
    assert_listed_once(study.trials, rows)
    assert len(study.trials) == 2


@pytest.mark.parametrize("backend", ["sqlite", "journal"])
def test_a_resumed_study_takes_only_the_rows_that_were_added(backend, tmp_path):
    def storage():
        if backend == "sqlite":
            return f"sqlite:///{tmp_path}/study.db"
        file = optuna.storages.journal.JournalFileBackend(str(tmp_path / "study.log"))
        return optuna.storages.JournalStorage(file)

    run(QPOTSSampler, branching, 4, candidates=CSV_SETTINGS[:4], storage=storage())
    sampler = QPOTSSampler(seed=0, candidates=CSV_SETTINGS[::-1], n_startup_trials=3)
    study = optuna.load_study(study_name=None, storage=storage(), sampler=sampler)
    study.optimize(branching, n_trials=3)
    assert_listed_once(study.trials, CSV_SETTINGS)
    json.dumps([trial.system_attrs for trial in study.trials], allow_nan=False)


def test_a_long_list_is_searched_to_its_last_allowed_row(monkeypatch):
    monkeypatch.setattr(shortlists, "_SHORTLIST_SIZE", 40)
    rows = scattered(400)
    allowed = rows[::50]
    known = {"known_constraints": lambda params: [params not in allowed]}
    study = run(QPOTSSampler, bowls, 8, candidates=rows, n_startup_trials=4, batch_size=2, **known)
    assert_listed_once(study.trials, allowed)
    assert "Every setting has been tried" in " ".join(repr(diagnose(study)).split())


def test_a_batch_is_kept_although_each_trial_sees_another_shortlist(monkeypatch):
    monkeypatch.setattr(shortlists, "_SHORTLIST_SIZE", 40)
    study = run(QPOTSSampler, bowls, 10, candidates=scattered(4000), batch_size=4)
    batch = study.trials[6].system_attrs["optuna_mobo:batch"]["points"]
    assert [trial.params for trial in study.trials[6:]] == batch


def test_a_list_works_with_constraints_cost_stopping_and_a_warm_start(kind):
    def objective(trial):
        values = bowls(trial)
        trial.set_constraint("right", trial.params["x"] - 0.7)
        report(trial, values, step=1, n_steps=2)
        if trial.number in (0, 5):
            raise optuna.TrialPruned
        return values

    rows, source = scattered(20), run(QPOTSSampler, bowls, 6)
    options = {"cost": lambda trial: 1 + trial.params["x"], "source_studies": [source]}
    options |= {"known_constraints": lambda params: [params["y"] - 0.95], "n_startup_trials": 4}
    study = run(kind, objective, 9, candidates=rows, **options)
    assert_listed_once(study.trials, [row for row in rows if row["y"] <= 0.95])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::optuna_mobo.MOBOWarning")
def test_decoupled_calls_keep_to_the_list():
    study = new_study(PESMOSampler, candidates=(rows := scattered(30)), n_startup_trials=4)
    boxes = {"a": lambda p: bowls_at(*p)[0], "b": lambda p: bowls_at(*p)[1]}

    def suggest(trial):
        return trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)

    optimize_decoupled(study, suggest, boxes, costs={"a": 1, "b": 1}, n_evaluations=20)
    assert study.get_trials(states=[TrialState.PRUNED])
    assert all(trial.params in rows for trial in study.trials)


def test_fixed_and_queued_values_choose_among_their_rows():
    rows = [{"x": x, "y": y + x / 10} for x in (0.2, 0.8) for y in (0.1, 0.4, 0.7)]
    study = new_study(QPOTSSampler, candidates=rows, n_startup_trials=2)
    study.enqueue_trial({"y": rows[4]["y"]})
    study.enqueue_trial({"x": 0.5})
    study.optimize(bowls, n_trials=2)
    assert study.trials[0].params == rows[4]
    assert study.trials[1].params["x"] == 0.5
    study.sampler = PartialFixedSampler({"x": 0.2}, sampler := study.sampler)
    study.optimize(bowls, n_trials=3)
    assert_listed_once(study.trials[2:], rows[:3])
    study.sampler = PartialFixedSampler({"x": 0.3}, sampler)
    with pytest.raises(ValueError, match=r"No row of candidates has the values \{'x': 0\.3\}"):
        study.optimize(bowls, n_trials=1)


def test_a_pickle_is_plain_data_and_a_trials_records_are_small():
    study = run(QPOTSSampler, bowls, 7, candidates=(rows := scattered(2000)))
    assert max(len(json.dumps(trial.system_attrs)) for trial in study.trials) < 500
    stored = pickle.dumps(study.sampler, protocol=2)
    named = {argument for code, argument, _ in pickletools.genops(stored) if code.name == "GLOBAL"}
    assert named == {"optuna_mobo QPOTSSampler"}
    study.sampler = pickle.loads(stored)
    study.optimize(bowls, n_trials=1)
    assert_listed_once(study.trials, rows)


@pytest.fixture
def half_tried():
    """A study of a stepped grid's rows off the front, and two better trials that are not listed."""
    rows = [{"x": x / 10, "y": y / 10} for x in range(1, 10) for y in (1, 3, 8)]
    space = {name: FloatDistribution(0, 1, step=0.1) for name in "xy"}
    study = new_study(QPOTSSampler, candidates=rows, storage=optuna.storages.InMemoryStorage())
    for params in [*rows[::2], {"x": 0.3, "y": 0.5}, {"x": 0.7, "y": 0.5}]:
        values = bowls_at(**params)
        study.add_trial(optuna.create_trial(params=params, distributions=space, values=values))
    study.tell(trial := study.ask(space), bowls_at(**trial.params))
    return study, rows


def test_only_listed_rows_are_recommended_tried_or_not(half_tried):
    study, rows = half_tried
    front = recommend(study)
    assert all(point.params in rows for point in front)
    assert {point.trial_number is None for point in front} == {True, False}
    assert all(point.params in rows for point in recommend(study, observed_only=True))


def test_a_process_without_the_list_recommends_only_rows_that_it_knows_are_listed(half_tried):
    study, rows = half_tried
    expected = [point.params for point in recommend(study, observed_only=True)]
    study.sampler = RandomSampler()
    with pytest.warns(MOBOWarning, match="ran with candidates"):
        front = recommend(study)
    assert [point.params for point in front] == expected
    assert "Every setting" not in repr(diagnose(study))
    study.sampler = QPOTSSampler(seed=0)
    study.optimize(bowls, n_trials=1)
    assert not all(point.params in rows for point in recommend(study))


def test_a_study_stops_when_its_list_is_used_up():
    study = new_study(QPOTSSampler, candidates=scattered(10), deterministic_objective=True)
    study.optimize(bowls, n_trials=14, callbacks=[StopWhenConverged()])
    assert len(study.trials) == 10
    assert diagnose(study).converged


def test_a_list_is_not_used_up_while_a_branch_is_unseen():
    study = new_study(QPOTSSampler, candidates=CSV_SETTINGS, deterministic_objective=True)
    for params in CSV_SETTINGS[3:]:
        study.enqueue_trial(params)
    study.optimize(branching, n_trials=4)
    assert not diagnose(study).converged


def test_trials_that_are_all_unlisted_get_a_message_that_names_candidates():
    study = new_study(QPOTSSampler, candidates=scattered(5))
    for x in (0.1, 0.3, 0.5, 0.9):
        add(study, {"x": x, "y": x})
    with pytest.warns(MOBOWarning, match="No finished trial is a row of candidates"):
        assert len(recommend(study, observed_only=True)) == 0


def test_four_new_rows_follow_thirty_imported_ones():
    space = {name: FloatDistribution(0, 1, step=0.1) for name in "abcde"}
    steps = np.unique(np.random.default_rng(0).integers(11, size=(230, 5)), axis=0)
    steps = np.random.default_rng(1).permutation(steps)
    study = new_study(QPOTSSampler, candidates=pd.DataFrame(steps / 10, columns=list(space)))
    for row in steps[:30] * 0.1:  # As Optuna computes steps, with rounding errors.
        params, values = dict(zip(space, row.tolist(), strict=True)), [row.sum(), -row[0]]
        study.add_trial(optuna.create_trial(params=params, distributions=space, values=values))
    asked = [study.ask(space) for _ in range(4)]
    untried = [dict(zip(space, row, strict=True)) for row in (steps[30:] / 10).tolist()]
    assert_listed_once(asked, untried)


def random_case(rng):
    """Return an objective's suggestions, a list or ``None``, and known constraints or ``None``."""
    forms = [
        FloatDistribution(0, 1),
        FloatDistribution(1e-3, 1, log=True),
        FloatDistribution(0, 1, step=0.1),
        IntDistribution(0, 3),
        CategoricalDistribution([0.0, 0.5, 2.0]),
    ]
    space = {f"p{i}": forms[rng.integers(len(forms))] for i in range(rng.integers(2, 5))}
    order, has_branch = rng.permutation(list(space)).tolist(), rng.random() < 0.5

    def suggest(trial):
        for name in order:
            if not (has_branch and name == order[-1] and trial.params[order[0]] < 0.5):
                trial._suggest(name, space[name])
        return trial.params

    source = optuna.create_study(sampler=RandomSampler(int(rng.integers(1000))))
    settings = [suggest(source.ask()) for _ in range(rng.integers(6, 30))]
    limit = float(np.median([sum(params.values()) for params in settings])) + 1e-6
    known = [
        None,
        lambda p: [sum(p.values()) - limit],
        lambda p: [sum(p.get(name, 0) for name in space) - limit],
        lambda p: [(lambda **kw: sum(kw.values()))(**p) - limit],
        lambda p: [p[order[0]] + p.get(order[1], 0) - limit],
    ][rng.integers(5)]
    listed = order[int(rng.integers(2)) * (not has_branch) :]
    if has_branch and len(order) > 2 and rng.random() < 0.5:
        listed.remove(order[1])
    rows = [{name: params[name] for name in listed if name in params} for params in settings]
    return suggest, rows if known is None or rng.random() < 0.75 else None, known


@pytest.mark.parametrize("case", [*range(8), *map(slow, range(8, 40))])
def test_no_trial_runs_outside_what_is_allowed_unless_it_was_queued(case):
    rng = np.random.default_rng(case)
    suggest, rows, known = random_case(rng)
    options = {"candidates": rows, "known_constraints": known, "n_startup_trials": 4}
    study, ran = new_study(QPOTSSampler, batch_size=int(rng.integers(1, 3)), **options), []

    def objective(trial):
        ran.append(params := suggest(trial))
        if trial.number == case % 7:
            raise RuntimeError
        return sum(params.values()), sum((value - 1) ** 2 for value in params.values())

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study.optimize(objective, n_trials=9, catch=RuntimeError)
    assert len(ran) >= 6
    for params in ran:
        assert known is None or known(params)[0] <= 0
        listed = {name: params[name] for name in params if any(name in row for row in rows or [])}
        assert rows is None or listed in rows
    if rows is None:  # Only a list can show that a failed trial had all its parameters.
        ran = [trial.params for trial in study.get_trials(states=[TrialState.COMPLETE])]
    if any(ran.count(params) > 1 for params in ran):
        assert any("repeat" in str(warning.message) for warning in caught)
        if rows is not None and all(params in rows for params in ran):
            assert all(row in ran for row in rows if known is None or known(row)[0] <= 0)


def test_a_filled_cell_counts_where_the_trials_have_not_shown_that_it_is_unused():
    def objective(trial):
        layers = trial.suggest_int("layers", 0, 3)
        return layers, trial.suggest_int("width", 0, 3) if layers else 9

    rows = [{"layers": 0}, {"layers": 2, "width": 1}]
    rows += [{"layers": 1, "width": width} for width in (1, 3)]
    known = {"known_constraints": lambda params: [sum(params.values()) - 3]}
    study = new_study(QPOTSSampler, candidates=rows, **known)
    for params in rows[:2]:
        study.enqueue_trial(params)
    study.optimize(objective, n_trials=3)
    assert study.trials[2].params == rows[2]
