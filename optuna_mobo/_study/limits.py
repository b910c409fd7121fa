"""Sizes past which a suggestion is too slow or too large. See ``docs/guide/limits.md``."""

LIMITS = {
    "parameters": 200,
    "model inputs (one per number, and one per choice of each category)": 1000,
    "objectives": 24,
    "objectives and constraints": 64,
}
PARAMETERS, INPUTS, OBJECTIVES, OUTPUTS = LIMITS

BATCH, JOINT_BATCH = 256, 64
PARETO_SAMPLES, PARETO_POINTS = 100, 200


def check_limit(what: str, count: int) -> None:
    if count > LIMITS[what]:
        raise ValueError(
            f"This study has {count} {what}, and optuna-mobo takes at most {LIMITS[what]}. "
            "Use fewer, or a sampler without a Gaussian process, such as TPESampler."
        )
