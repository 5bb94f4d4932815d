"""From optimal probabilities to nearby ones whose sum over each planned domain is whole.

Rounding up costs about half a unit for each domain of the finest partition.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from stratify.core.arrays import Floats, Ints
from stratify.core.highs import milp
from stratify.multiway.descent import MultiwayRequirements, descend
from stratify.multiway.domains import Domains

WHOLE_ENOUGH = 1e-7
RAKING_ROUNDS = 30
SLACK = 1e-5
"""Room for rounding errors in the sums that the sizes must agree with."""
MOST_NODES = 200
"""A limit on the search for sizes that, unlike a time limit, gives the same answer every run."""


def with_whole_sizes(requirements: MultiwayRequirements, optimal: Floats) -> tuple[Floats, Ints]:
    """Return probabilities that still meet the requirements, and their whole domain sizes.

    Raking comes near to the rounded sizes, but may breach a target. So the sample is minimised
    once more, with those as least sizes. It lands exactly on them unless the targets forbid it;
    in that case the sizes are rounded up again.
    """
    probabilities = optimal
    costs = np.ones(len(optimal))
    planned = requirements.totals.planned
    # When every size binds, the sizes of a unit's domains share its whole cost.
    size_price = 1 / planned.of_cell.shape[1]
    while True:
        sizes = round_sizes(planned, probabilities)
        rounded = replace(requirements, least_sizes=sizes.astype(float))
        arrived = partial(_meets_exactly, rounded)
        raked = _rake(rounded, probabilities)
        probabilities = descend(rounded, raked, costs, size_price, arrived).probabilities
        if arrived(probabilities):
            return probabilities, sizes


def _rake(requirements: MultiwayRequirements, probabilities: Floats) -> Floats:
    """Scale to the sizes of each partition in turn, within the bounds, heedless of the targets."""
    planned = requirements.totals.planned
    sizes = requirements.least_sizes
    memberships = planned.of_cell[planned.cells].T
    for _ in range(RAKING_ROUNDS):
        lower = requirements.lower(probabilities)
        for domains in memberships:
            factors = sizes / planned.sums(probabilities)
            probabilities = np.clip(probabilities * factors[domains], lower, 1)
    return probabilities


def _meets_exactly(requirements: MultiwayRequirements, probabilities: Floats) -> bool:
    surplus = requirements.totals.planned.sums(probabilities) - requirements.least_sizes
    return surplus.max() <= WHOLE_ENOUGH and requirements.are_met(probabilities)


def round_sizes(planned: Domains, probabilities: Floats) -> Ints:
    """Return whole domain sizes that agree with each other and take nothing from any cell.

    The sample grows as little as it can. Where one partition needs more units than another's
    rounding supplies, the other's domains share them about in proportion to their sizes.
    """
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint

    real = planned.sums(probabilities)
    least = np.ceil(real - WHOLE_ENOUGH)
    partitions = np.empty(len(real), dtype=np.int64)
    partitions[planned.of_cell] = np.arange(planned.of_cell.shape[1])
    samples = np.bincount(partitions, least)
    shares = np.ceil(least * (samples.max() / samples[partitions] - 1))
    room = np.bincount(planned.cells, 1 - probabilities)
    # The unknowns: what each cell gains; each domain's units within its share, and beyond it.
    lengths = [len(room), len(real), len(real)]
    identity = sparse.eye_array(len(real))
    rows = sparse.hstack([planned.incidence.T, -identity, -identity])
    shortfall = least - real
    problem = {
        "c": np.repeat([1, 0, 0.01], lengths),
        "integrality": np.repeat([0, 1, 1], lengths),
        "bounds": Bounds(0, np.concatenate([room, shares, np.full(len(real), np.inf)])),
        "constraints": LinearConstraint(rows, shortfall - SLACK, shortfall + SLACK),
    }
    solution = milp(**problem, options={"node_limit": MOST_NODES}).x
    if solution is None:
        # A census is a solution, so a search for any solution succeeds.
        solution = milp(**problem, options={"mip_rel_gap": 1}).x
    return np.rint(least + solution[len(room) :].reshape(2, -1).sum(axis=0)).astype(np.int64)
