import optuna
import pytest

from optuna_mobo import MESMOCPlusSampler, PESMOSampler, PPESMOCSampler, QPOTSSampler
from tests import seed_shift

optuna.logging.set_verbosity(optuna.logging.ERROR)
seed_shift.install()


@pytest.fixture(autouse=True)
def seeded_global_generators():
    seed_shift.seed_global_generators()


@pytest.fixture(params=[QPOTSSampler, PESMOSampler, PPESMOCSampler, MESMOCPlusSampler])
def kind(request):
    """Each of the four sampler classes."""
    return request.param
