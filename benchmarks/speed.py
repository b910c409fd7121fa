"""Seconds per suggestion beside the peers, in one run: ``python -m benchmarks.speed``.

Every case loads the same random DTLZ2 trials into a new study. Single suggestions are timed after
one to warm up. A batch is the study's first, so that all samplers and sizes see the same history.
Times are the process's CPU time on one thread; with a GPU they are wall times, since waiting for
it costs no CPU time. Ratios to GPSampler are medians of several rounds.
"""

import argparse
import resource
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import optuna
import torch
from botorch.acquisition.multi_objective.predictive_entropy_search import (
    qMultiObjectivePredictiveEntropySearch,
)
from botorch.acquisition.multi_objective.utils import sample_optimal_points
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.optim import optimize_acqf
from gpytorch.mlls import ExactMarginalLogLikelihood
from optuna.samplers import BaseSampler, GPSampler
from pymoo.problems import get_problem
from threadpoolctl import threadpool_limits

from optuna_mobo import MESMOCPlusSampler, PESMOSampler, PPESMOCSampler, QPOTSSampler

Kind = Callable[..., BaseSampler]
Timing = Callable[[], float]

SAMPLERS = [QPOTSSampler, MESMOCPlusSampler, PESMOSampler]
PES_SIZE = 10  # samples, and points in each
ROUNDS = 5
GROWTH = [
    ("8 objectives against 2", {"objectives": 8, "inputs": 12}, {"inputs": 12}, "at most 5"),
    ("10 objectives against 2", {"objectives": 10, "inputs": 12}, {"inputs": 12}, "under 10"),
    ("50 inputs against 12", {"inputs": 50}, {"inputs": 12}, "works"),
    ("5,000 trials against 500", {"trials": 5000}, {"trials": 500}, "at most 3"),
]


@dataclass
class Machine:
    """Where our samplers compute. The peers stay on the CPU."""

    device: str = "cpu"

    def now(self) -> float:
        # A suggestion ends by copying its point to the host, so no work is left on the device.
        return time.process_time() if self.device == "cpu" else time.perf_counter()

    def sampler(self, kind: Kind, **options: int) -> BaseSampler:
        return kind(**options) if kind is GPSampler else kind(device=self.device, **options)


MACHINE = Machine()


def history(objectives: int, inputs: int, trials: int) -> tuple[Callable, np.ndarray]:
    problem = get_problem("dtlz2", n_var=inputs, n_obj=objectives)
    return problem.evaluate, np.random.default_rng(0).random((trials, inputs))


def ask_times(
    sampler: BaseSampler, sizes: list[int], objectives: int = 2, inputs: int = 6, trials: int = 50
) -> list[float]:
    """The time to ask for each of ``sizes`` trials, which are told before the next are asked."""
    evaluate, x = history(objectives, inputs, trials)
    space = {f"x{i}": optuna.distributions.FloatDistribution(0, 1) for i in range(inputs)}
    study = optuna.create_study(directions=["minimize"] * objectives, sampler=sampler)
    study.add_trials(
        optuna.create_trial(
            params=dict(zip(space, row, strict=True)), distributions=space, values=values
        )
        for row, values in zip(x.tolist(), evaluate(x).tolist(), strict=True)
    )
    times = []
    for size in sizes:
        started = MACHINE.now()
        asked = [study.ask(space) for _ in range(size)]
        times.append(MACHINE.now() - started)
        for trial in asked:
            study.tell(trial, evaluate(np.array([*trial.params.values()])).tolist())
    return times


def seconds(kind: Kind, repeats: int = 10, batch: int = 1, **shape: int) -> float:
    return statistics.fmean(
        ask_times(MACHINE.sampler(kind, seed=0), [batch] * (1 + repeats), **shape)[1:]
    )


def batch_seconds(kind: Kind, size: int) -> float:
    options = {} if kind is GPSampler else {"batch_size": size}
    samplers = (MACHINE.sampler(kind, seed=seed, **options) for seed in range(3))
    return statistics.fmean(ask_times(sampler, [size])[0] for sampler in samplers)


def botorch_pes_seconds() -> float:
    """One suggestion as in BoTorch's tutorial on information-theoretic acquisitions."""
    evaluate, x = history(2, 6, 50)
    bounds = torch.tensor([[0.0] * 6, [1.0] * 6], dtype=torch.float64)
    torch.manual_seed(0)
    started = MACHINE.now()
    model = SingleTaskGP(torch.tensor(x), -torch.tensor(evaluate(x)))
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    search = {"pop_size": 2000, "max_tries": 30}
    sets, _ = sample_optimal_points(model, bounds, PES_SIZE, PES_SIZE, optimizer_kwargs=search)
    acquisition = qMultiObjectivePredictiveEntropySearch(model, sets)
    optimize_acqf(
        acquisition, bounds, 1, num_restarts=4, raw_samples=512, options={"with_grad": False}
    )
    return MACHINE.now() - started


def row(
    work: str, ours: Timing, other: Timing, target: str, faster: bool = True, rounds: int = ROUNDS
) -> None:
    """The two sides take turns, so that a machine's slow spells fall on both."""
    times = np.array([(ours(), other()) for _ in range(rounds)])
    ratios = times[:, 1] / times[:, 0] if faster else times[:, 0] / times[:, 1]
    ratio = f"{np.median(ratios):.1f} times {'faster' if faster else 'as long'}"
    spread = f" ({ratios.min():.1f} to {ratios.max():.1f})" if rounds > 1 else ""
    medians = " | ".join(f"{median:.3f}" for median in np.median(times, axis=0))
    print(f"| {work} | {medians} | {ratio}{spread} | {target} |", flush=True)


def against_gpsampler() -> None:
    def compare(kind: Kind, work: str, target: int, timing: Callable[[Kind], float]) -> None:
        ours, peer = partial(timing, kind), partial(timing, GPSampler)
        row(f"{kind.__name__}, {work}", ours, peer, f"at least {target}")

    for kind, target in zip(SAMPLERS, [5, 2, 1], strict=True):
        compare(kind, "2 objectives", target, seconds)
    compare(QPOTSSampler, "3 objectives", 20, partial(seconds, objectives=3))
    compare(QPOTSSampler, "batch of 16", 50, partial(batch_seconds, size=16))


def against_botorch() -> None:
    kind = partial(PESMOSampler, n_pareto_samples=PES_SIZE, n_pareto_points=PES_SIZE)
    work = "PESMOSampler against BoTorch's PES"
    row(work, partial(seconds, kind), botorch_pes_seconds, "at least 30", rounds=1)


def scaling() -> None:
    longer = partial(row, faster=False, rounds=1)
    seconds(PPESMOCSampler, repeats=1)  # The first calls in a process load code.
    large, small = (partial(batch_seconds, PPESMOCSampler, size) for size in (20, 4))
    longer("PPESMOCSampler, batch of 20 against 4", large, small, "at most 3")
    for kind in [*SAMPLERS, PPESMOCSampler]:
        timed = partial(seconds, kind, batch=4 if kind is PPESMOCSampler else 1, repeats=5)
        for work, shape, baseline, target in GROWTH:
            sides = partial(timed, **shape), partial(timed, **baseline)
            longer(f"{kind.__name__}, {work}", *sides, target)
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB\n")


def main() -> None:
    parts = {"scaling": scaling, "gpsampler": against_gpsampler, "botorch": against_botorch}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--device", default="cpu", help="for our samplers, such as cuda")
    args = parser.parse_args()
    try:
        QPOTSSampler(device=args.device)
    except ValueError as error:
        parser.error(str(error))
    MACHINE.device = args.device
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    torch.set_num_threads(1)
    print("| Work | Ours (s) | Other (s) | Ratio | Target |\n|---|--:|--:|---|---|")
    with threadpool_limits(1):
        for name in args.only:  # Scaling comes first, so that peak memory is not the peers'.
            parts[name]()


if __name__ == "__main__":
    main()
