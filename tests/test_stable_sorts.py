"""NumPy's default sort orders ties by the CPU's vector instructions, and torch's by the device."""

import ast
from pathlib import Path

ROOT = Path(__file__).parents[1]


def unstable_sorts(source):
    """The lines of the calls that return an order, and leave that of ties open."""
    for call in ast.walk(ast.parse(source)):
        if isinstance(call, ast.Call) and isinstance(call.func, ast.Attribute):
            keywords = {ast.unparse(keyword) for keyword in call.keywords}
            is_stable = keywords & {"kind='stable'", "stable=True"}
            if (
                call.func.attr in {"argsort", "sort_values", "argpartition", "topk"}
                and not is_stable
            ):
                yield call.lineno


def test_an_unstable_sort_is_noticed():
    source = "np.argsort(a, kind='stable')\na.argsort()\na.argsort(stable=True)\na.topk(2)"
    assert list(unstable_sorts(source)) == [2, 4]


def test_every_sort_that_returns_an_order_is_stable():
    paths = [*ROOT.glob("optuna_mobo/**/*.py"), *ROOT.glob("integrations/**/*.py")]
    assert paths
    found = [f"{path}:{line}" for path in paths for line in unstable_sorts(path.read_bytes())]
    assert found == []
