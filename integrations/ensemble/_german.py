"""Statlog German Credit (Hans Hofmann, UCI Machine Learning Repository, CC BY 4.0)."""

import os

import pandas as pd
from sklearn.datasets import fetch_openml

from ._features import HEADER

CLASSES = {1: "good", 2: "bad"}  # the codes in german.data, and the labels on OpenML
_ATTRIBUTES = (
    "checking_status",
    "duration",
    "credit_history",
    "purpose",
    "credit_amount",
    "savings_status",
    "employment",
    "installment_commitment",
    "personal_status",
    "other_parties",
    "residence_since",
    "property_magnitude",
    "age",
    "other_payment_plans",
    "housing",
    "existing_credits",
    "job",
    "num_dependents",
    "own_telephone",
    "foreign_worker",
)


def load_german_credit(
    path: str | os.PathLike[str] | None = None,
) -> tuple[pd.DataFrame, pd.Series]:
    """Return German Credit as ``X, y``: 1,000 applicants, 20 attributes, class "good" or "bad".

    Args:
        path: The UCI repository's ``german.data``. Without it, the data is downloaded from OpenML
            and cached by scikit-learn.
    """
    return _download() if path is None else _read(path)


def _download() -> tuple[pd.DataFrame, pd.Series]:
    try:
        return fetch_openml(data_id=31, as_frame=True, return_X_y=True)
    except (OSError, ValueError) as error:
        raise OSError(
            f"Could not download German Credit from OpenML ({error}). "
            "Without a network, give the path of the UCI repository's german.data."
        ) from error


def _read(path: str | os.PathLike[str]) -> tuple[pd.DataFrame, pd.Series]:
    message = (
        f"{path} is not the UCI repository's german.data, whose lines hold 20 attributes and "
        "the class (1 or 2), separated by spaces."
    )
    try:
        table = pd.read_csv(path, sep=r"\s+", header=None)
    except ValueError as error:
        raise ValueError(message) from error
    if table.shape[1] != len(_ATTRIBUTES) + 1 or not table.iloc[:, -1].isin(CLASSES).all():
        raise ValueError(message)
    table.columns = [*_ATTRIBUTES, "class"]
    table.attrs[HEADER] = table.columns.tolist()
    return table.drop(columns="class"), table["class"].map(CLASSES)
