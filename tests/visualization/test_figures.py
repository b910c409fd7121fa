import math
import sys

import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution

from optuna_mobo import DecoupledOptimizer, MOBOWarning, PESMOSampler, recommend
from optuna_mobo.visualization import plot_evaluations, plot_pareto_front, save_figure


def study_of(rows, directions=("minimize", "maximize")):
    """``rows`` are values, and a constraint or None."""
    study = optuna.create_study(directions=directions)
    for number, (values, constraint) in enumerate(rows):
        trial = optuna.create_trial(
            params={"x": number / len(rows), "<i>": "<a href='x'>"},
            distributions={
                "x": FloatDistribution(0, 1),
                "<i>": CategoricalDistribution(["<a href='x'>"]),
            },
            values=values,
        )
        if constraint is not None:
            trial.set_constraint("limit", constraint)
        study.add_trial(trial)
    return study


def points(figure):
    return {trace.name: list(zip(trace.x, trace.y, strict=True)) for trace in figure.data}


@pytest.fixture
def study():
    return study_of([([1, 1], -1), ([2, 3], 0), ([3, 2], -1), ([0, 9], 1), ([0, 8], None)])


def test_trials_are_grouped_by_feasibility_and_dominance(study):
    assert points(plot_pareto_front(study, recommendation=[])) == {
        "Observed front": [(1, 1), (2, 3)],
        "Dominated": [(3, 2)],
        "Infeasible": [(0, 9)],
        "Feasibility unknown": [(0, 8)],
    }


def test_dominated_trials_can_be_left_out(study):
    figure = plot_pareto_front(study, recommendation=[], include_dominated_trials=False)
    assert list(points(figure)) == ["Observed front"]


def test_ties_and_infinities_are_ranked_as_optuna_ranks_them():
    rows = [[1, 1], [1, 1], [math.inf, 5], [0, -math.inf], [math.inf, 2]]
    study = study_of([(values, None) for values in rows])
    front = points(plot_pareto_front(study, recommendation=[]))["Observed front"]
    assert front == [tuple(trial.values) for trial in study.best_trials]


def test_the_predicted_front_is_the_recommendation_with_its_uncertainty():
    study = study_of([([k, math.sqrt(k)], None) for k in range(8)])
    front, trace = recommend(study), plot_pareto_front(study).data[-1]
    assert trace.name == "Predicted front"
    assert [*trace.x, *trace.y] == pytest.approx([p.values[k] for k in (0, 1) for p in front])
    bars = [*trace.error_x.array, *trace.error_y.array]
    assert bars == pytest.approx([p.stds[k] for k in (0, 1) for p in front])


def test_axes_are_chosen_by_name_or_position():
    study = study_of([([1, 2, 3, 4], None)], ["minimize"] * 4)
    study.set_metric_names(["a", "b", "c", "d"])
    with pytest.raises(ValueError, match="objectives must pick two or three"):
        plot_pareto_front(study, objectives=["a"])
    figure = plot_pareto_front(study, objectives=["d", 0, "b"], recommendation=[])
    (trace,) = figure.data
    assert (trace.type, trace.x, trace.y, trace.z) == ("scatter3d", (4,), (1,), (2,))
    assert figure.layout.scene.zaxis.title.text == "b"


@pytest.mark.parametrize("bad", [{"objectives": [0, 2]}, {"target_names": ["one"]}])
def test_a_bad_argument_is_named(study, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        plot_pareto_front(study, **bad)


def test_one_objective_is_sent_to_optunas_history_plot():
    with pytest.raises(ValueError, match="plot_optimization_history"):
        plot_pareto_front(optuna.create_study())


@pytest.mark.parametrize("plot", [plot_pareto_front, plot_evaluations])
def test_an_empty_study_gives_an_empty_figure_and_a_warning(plot):
    with pytest.warns(MOBOWarning):
        assert plot(study_of([])).data == ()


def test_users_text_is_not_markup(study):
    figure = plot_pareto_front(study, target_names=["<b>a</b>", "$b$"], recommendation=[])
    assert figure.layout.xaxis.title.text == "&lt;b&gt;a&lt;/b&gt;"
    assert "$" not in figure.layout.yaxis.title.text
    assert "&lt;i&gt;: &lt;a href='x'&gt;" in figure.data[0].hovertext[0]


def test_calls_and_costs_add_up_per_black_box():
    study = optuna.create_study(directions=["minimize"] * 2, sampler=PESMOSampler(seed=0))
    optimizer = DecoupledOptimizer(study, lambda t: t.suggest_float("x", 0, 1), ["<a>", "b"])
    for b, cost in ((1.0, 2.0), (2.0, 3.0), (math.nan, 7.0)):
        request = optimizer.ask()
        optimizer.tell(request, {"<a>": 1.0}, cost=0.5)
        optimizer.tell(request, {"b": b}, cost=cost)
    bars = {
        (bar.name, bar.yaxis): dict(zip(bar.x, bar.y, strict=True))
        for bar in plot_evaluations(study).data
    }
    assert bars == {
        ("Measured", "y"): {"&lt;a&gt;": 3, "b": 2},
        ("Measured", "y2"): {"&lt;a&gt;": 1.5, "b": 5.0},
        ("Failed", "y"): {"b": 1},
        ("Failed", "y2"): {"b": 7.0},
    }


def test_saving_replaces_the_figure_of_the_same_title(study):
    from optuna_dashboard._custom_plot_data import get_plotly_graph_objects

    first = plot_pareto_front(study, recommendation=[])
    second = plot_pareto_front(study, recommendation=[], include_dominated_trials=False)
    other = plot_pareto_front(study, recommendation=[]).update_layout(title="Größe / 速度")
    for figure in (first, second, other):
        save_figure(study, figure)
    saved = get_plotly_graph_objects(study._storage.get_study_system_attrs(study._study_id))
    assert sorted(saved.values()) == sorted([second.to_json(), other.to_json()])
    with pytest.raises(ValueError, match="title"):
        save_figure(study, first.update_layout(title=None))


def test_without_plotly_the_extra_is_named(study, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly.graph_objects", None)
    with pytest.raises(ImportError, match=r"\[plots\]"):
        plot_pareto_front(study)
