import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Optuna tests all pairs of distributions. `make test` pairs each only with itself."""
    for item in items:
        if item.path.name == "test_contract.py" and hasattr(item, "callspec"):
            given = item.callspec.params
            if "y_distribution" in given and given["x_distribution"] != given["y_distribution"]:
                item.add_marker(pytest.mark.slow)
