"""Stratum moments of items that the frame does not hold, from past survey responses."""

from dataclasses import replace

import numpy as np

from stratify.arrays import Floats, Ints
from stratify.errors import DesignError
from stratify.inputs.responses import Responses
from stratify.inputs.specification import Specification
from stratify.models.regression import weighted_moments
from stratify.strata import Strata

FEW = 3
"""A stratum with fewer responses than this borrows the moments of all responses."""


def with_items(
    spec: Specification, strata: Strata, labels: Ints, responses: Responses | None
) -> tuple[Strata, tuple[str, ...]]:
    """Post-stratify the past responses, and add each item to the strata. Returns notes too."""
    borrowed = 0
    for name in spec.items:
        assert responses is not None
        known = labels[responses.units], responses.values[name], responses.weights
        item, borrowed = post_stratify(strata, name, *known)
        strata = strata.beside(item)
    note = (
        f"{borrowed} strata have fewer than {FEW} past responses, so the items there take the "
        "mean and variance of all responses."
    )
    return strata, (note,) * bool(borrowed)


def post_stratify(
    strata: Strata, name: str, labels: Ints, values: Floats, weights: Floats
) -> tuple[Strata, int]:
    """Summarise one item, given the stratum that each past response now falls in.

    Returns the strata with the item as their only variable, and how many had to borrow.
    """
    if len(values) < FEW:
        raise DesignError(
            f"There are {len(values)} past responses for {name}; at least {FEW} are needed. "
            "Add responses, or drop the item."
        )
    moments = np.tile(weighted_moments(values, weights), (len(strata), 1))
    enough = np.bincount(labels, minlength=len(strata)) >= FEW
    for stratum in np.flatnonzero(enough):
        moments[stratum] = weighted_moments(values[labels == stratum], weights[labels == stratum])
    summary = replace(strata, variables=(name,), means=moments[:, :1], variances=moments[:, 1:])
    return summary, int(np.sum(~enough))
