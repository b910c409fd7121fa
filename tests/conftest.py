import optuna
import pytest

from optuna_mobo import MESMOCPlusSampler, PESMOSampler, PPESMOCSampler, QPOTSSampler
from tests import random_acquisition, seed_shift
from tests.studies import slow

optuna.logging.set_verbosity(optuna.logging.ERROR)
seed_shift.install()
random_acquisition.install([QPOTSSampler, PESMOSampler, PPESMOCSampler, MESMOCPlusSampler])


@pytest.fixture(autouse=True)
def seeded_global_generators():
    seed_shift.seed_global_generators()


@pytest.fixture(params=[QPOTSSampler, PPESMOCSampler, slow(PESMOSampler), slow(MESMOCPlusSampler)])
def kind(request):
    """Each sampler class. `make test` runs one that picks single points and one for batches."""
    return request.param
