"""``SEED_SHIFT`` changes the seeds that it says it does."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import json, random, numpy as np, optuna, torch
from optuna_mobo import QPOTSSampler
from tests import seed_shift

def first_point(sampler):
    return optuna.create_study(sampler=sampler).ask().suggest_float("x", 0, 1)

def draws():
    seed_shift.seed_global_generators()
    drawn = [random.random(), np.random.rand(), torch.rand(1).item()]
    torch.manual_seed(1)
    drawn += [torch.rand(1).item(), np.random.default_rng(0).random(), random.Random(0).random()]
    return [*drawn, *map(first_point, [QPOTSSampler(seed=0), optuna.samplers.RandomSampler(0)])]

seed_shift.install()
in_the_package = np.random.default_rng(0).random()
__name__ = "tests.example"
with seed_shift.unshifted():
    plain = draws()
print(json.dumps([plain, draws(), draws(), in_the_package]))
"""


@pytest.mark.slow
def test_a_shift_changes_every_draw_of_a_test_repeatably_and_none_of_the_package():
    options = {"env": os.environ | {"SEED_SHIFT": "2"}, "cwd": Path(__file__).parents[1]}
    output = subprocess.check_output([sys.executable, "-c", SCRIPT], **options)
    plain, shifted, again, in_the_package = json.loads(output)
    assert all(before != after for before, after in zip(plain, shifted, strict=True))
    assert shifted == again
    assert in_the_package == plain[4]
