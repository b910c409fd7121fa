"""A generator of whole studies, which draws every feature that must work beside the others."""

import math
import random

import optuna
from optuna import pruners
from optuna.samplers import RandomSampler
from optuna.storages.journal import JournalFileBackend
from optuna.trial import TrialState

import optuna_mobo
from tests.study.objectives import Objective

N_STEPS = 5
PRUNERS = {
    "ours": pruners.NopPruner,
    "none": pruners.NopPruner,
    "median": lambda: pruners.MedianPruner(n_startup_trials=2),
    "percentile": lambda: pruners.PercentilePruner(25, n_startup_trials=2),
    "halving": lambda: pruners.SuccessiveHalvingPruner(1, 2),
    "hyperband": lambda: pruners.HyperbandPruner(1, N_STEPS, 2),
    "patient": lambda: pruners.PatientPruner(pruners.ThresholdPruner(upper=1.5), patience=0),
    "threshold": lambda: pruners.ThresholdPruner(upper=2.5),
    "wilcoxon": lambda: pruners.WilcoxonPruner(p_threshold=0.5),
}
RULES = [*PRUNERS, "ours", "ours"]
SAMPLERS = ["QPOTSSampler", "MESMOCPlusSampler", "QPOTSSampler", "PPESMOCSampler", "PESMOSampler"]
FATES = ["killed", "interrupted", "retried", *["ordinary"] * 17]


class Training:
    """An objective whose questions come before, between and after its reports."""

    def __init__(self, seed):
        draw = random.Random(f"training {seed}")
        self.objective, self.rule = Objective(seed), RULES[seed % len(RULES)]
        self.n_objectives = draw.choice([1, 2, 3]) if self.rule in ("ours", "none") else 1
        self.moments = [0, *(draw.choice([0, 2, N_STEPS]) for _ in range(3))]
        self.constrained_at = draw.choice([None, None, 0, N_STEPS])

    def steps(self, trial):
        """Pauses after each report, and returns the values."""
        order, blocks = random.Random(trial.number), self.objective.blocks
        for step in range(N_STEPS + 1):
            for block, moment in zip(blocks, self.moments, strict=False):
                if moment == step:
                    block(trial, order)
            first, second = self.objective.values(trial.params)
            values = [first, second, first * second][: self.n_objectives]
            if step == self.constrained_at:
                trial.set_constraint("c", second - 1.5)
            if step == N_STEPS:
                return values
            if self._stops(trial, [values[0] + math.exp(-step), *values[1:]], step):
                raise optuna.TrialPruned
            yield

    def _stops(self, trial, values, step):
        if self.rule in ("ours", "none"):
            optuna_mobo.report(trial, values, step)
            return self.rule == "ours" and optuna_mobo.should_prune(trial)
        trial.report(values[0], step)
        return trial.should_prune()

    def __call__(self, trial):
        steps = self.steps(trial)
        try:
            while True:
                next(steps)
        except StopIteration as end:
            return end.value


class Scenario:
    """Workers take turns in one thread, so a seed gives the same study every time."""

    def __init__(self, seed, folder):
        self.draw = draw = random.Random(f"study {seed}")
        self.training, self.n_workers = Training(seed), draw.choice([1, 2, 4])
        directions = ["minimize"] * self.training.n_objectives
        source = optuna.create_study(directions=directions, sampler=RandomSampler(seed))
        source.optimize(self.training, n_trials=8)
        self.queue = [trial.params for trial in source.trials[: draw.choice([0, 0, 1, 3])]]

        name, options = SAMPLERS[seed % len(SAMPLERS)], {"seed": seed, "n_startup_trials": 5}
        if draw.random() < 0.3 and source.get_trials(states=[TrialState.COMPLETE]):
            options["source_studies"] = [source]
        if draw.random() < 0.5 and name == "QPOTSSampler":
            options["batch_size"] = 3
        journal = optuna.storages.JournalStorage(JournalFileBackend(str(folder / "study.log")))
        self.study = optuna.create_study(
            study_name="generated",
            directions=directions,
            storage=draw.choice([None, None, journal, f"sqlite:///{folder}/study.db"]),
            sampler=getattr(optuna_mobo, name)(**options),
            pruner=PRUNERS[self.training.rule](),
        )

    def run(self, n_trials):
        study, draw, workers = self.study, self.draw, []
        while self.queue:
            study.enqueue_trial(self.queue.pop())
        for _ in range(n_trials):
            workers.append(self._work(study.ask(), draw.choice(FATES), draw.randrange(1, N_STEPS)))
            while len(workers) == self.n_workers:
                self._advance(workers)
        while workers:
            self._advance(workers)

    def _advance(self, workers):
        if next(worker := self.draw.choice(workers), "ended") == "ended":
            workers.remove(worker)

    def _work(self, trial, fate, n_reports):
        study, steps = self.study, self.training.steps(trial)
        try:
            for _ in range(N_STEPS + 1 if fate == "ordinary" else n_reports):
                yield next(steps)
        except StopIteration as end:
            study.tell(trial, end.value)
        except optuna.TrialPruned:
            study.tell(trial, state=TrialState.PRUNED)
        else:
            if fate != "killed":
                failed = study.tell(trial, state=TrialState.FAIL)
            if fate == "retried":
                optuna.storages.RetryHeartbeatStaleTrialCallback()(study, failed)
