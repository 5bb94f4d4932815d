"""Allocation of a sample to strata."""

from stratify.allocation.multivariate import Allocation, allocate, allocate_budget, savings
from stratify.allocation.targets import Target
from stratify.allocation.univariate import (
    UnivariateAllocation,
    neyman,
    optimal,
    power,
    proportional,
)

__all__ = [
    "Allocation",
    "Target",
    "UnivariateAllocation",
    "allocate",
    "allocate_budget",
    "neyman",
    "optimal",
    "power",
    "proportional",
    "savings",
]
