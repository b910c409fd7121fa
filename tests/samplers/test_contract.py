"""Optuna's own sampler tests, with a start-up so short that the model makes the suggestions."""

import pytest
from optuna.testing.pytest_samplers import (
    BasicSamplerTestCase,
    MultiObjectiveSamplerTestCase,
    RelativeSamplerTestCase,
)

# A fallback to a quasi-random point would pass these tests without the model.
pytestmark = pytest.mark.filterwarnings("error::optuna_mobo.MOBOWarning")


class TestContract(BasicSamplerTestCase, RelativeSamplerTestCase, MultiObjectiveSamplerTestCase):
    @pytest.fixture
    def sampler(self, kind):
        return lambda: kind(seed=0, n_startup_trials=1)
