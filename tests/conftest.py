import optuna
import pytest

from optuna_mobo import MESMOCPlusSampler, PESMOSampler, PPESMOCSampler, QPOTSSampler

optuna.logging.set_verbosity(optuna.logging.ERROR)


@pytest.fixture(params=[QPOTSSampler, PESMOSampler, PPESMOCSampler, MESMOCPlusSampler])
def kind(request):
    """Each of the four sampler classes."""
    return request.param
