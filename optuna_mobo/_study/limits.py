"""Sizes past which a suggestion is too slow or too large. See ``docs/guide/limits.md``.

All are round numbers that were set by hand.
"""

LIMITS = {
    "parameters": 200,
    "model inputs (one per number, and one per choice of each category)": 1000,
    "objectives": 24,
    "objectives and constraints": 64,
}
PARAMETERS, INPUTS, OBJECTIVES, OUTPUTS = LIMITS

BATCH = 256  # the largest batch_size of qPOTS
MAX_JOINT_BATCH_SIZE = 64  # the largest batch_size of PPESMOC
PARETO_SAMPLES = 100  # the largest n_pareto_samples
PARETO_POINTS = 200  # the largest n_pareto_points
CANDIDATE_ROWS = 2_000_000  # the longest list of candidates
CANDIDATE_CELLS = 20_000_000  # and the most rows times columns


def check_limit(what: str, count: int) -> None:
    """Raise ``ValueError`` if ``count`` exceeds ``LIMITS[what]``."""
    if count > LIMITS[what]:
        raise ValueError(
            f"This study has {count} {what}, and optuna-mobo takes at most {LIMITS[what]}. "
            "Use fewer, or a sampler without a Gaussian process, such as TPESampler."
        )
