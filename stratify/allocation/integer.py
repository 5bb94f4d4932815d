"""Integer allocations: a greedy heuristic, then HiGHS on a window around the real solution.

With multipliers λ, let φ_h(n) = c_h n + (slopes·λ)_h / n. An allocation that meets the targets
costs at least the dual bound plus Σ_h (φ_h(n_h) − min φ_h). So a cheaper one than the heuristic's
can only use sizes whose excess φ fits within the gap, and those sizes are the window. The heuristic
and the window are our own.
"""

import numpy as np

from stratify.allocation.convex import Program, Solution
from stratify.core.arrays import Bools, Floats, Ints, safe_divide
from stratify.core.highs import milp

TOLERANCE = 1e-10
"""How far above 1 rounding error may put a ratio that counts as met."""
MAX_STEPS = 40
"""Widest window, in steps either side of the real solution."""
MAX_COEFFICIENTS = 200_000
"""Above this many entries in the constraint matrix the heuristic's answer stands."""
MAX_NODES = 2_000
"""A limit on nodes, unlike one on time, gives the same answer on every machine."""


def least_cost(program: Program, real: Solution, step: int = 1) -> tuple[Ints, bool]:
    """Return the cheapest sizes that meet the targets, and whether that is proven.

    Sizes are multiples of `step`, or a stratum's upper bound. Groups of strata that share no
    target are solved apart, since a search of all at once multiplies their branches.
    """
    stratum_groups, target_groups = _linked_groups(program.slopes != 0)
    sample = on_steps(program, np.zeros(len(program.costs)), step).astype(np.int64)
    proven = True
    for group in np.intersect1d(stratum_groups, target_groups):
        strata = stratum_groups == group
        targets = target_groups == group
        subproblem = program.part(strata, targets)
        multipliers = real.multipliers[targets]
        solution = Solution(real.sample[strata], multipliers, subproblem.bound(multipliers))
        sample[strata], is_group_proven = _least_cost(subproblem, solution, step)
        proven &= is_group_proven
    return sample, proven


def magnification(real: Solution) -> float:
    """Return a factor on the targets' rows that makes HiGHS's absolute tolerances negligible."""
    return 1e3 * max(1.0, float(real.sample.max()))


def _linked_groups(links: Bools) -> tuple[Ints, Ints]:
    """Label the H strata and the K targets by their component in the graph of (H, K) `links`."""
    stratum_count, target_count = links.shape
    is_linked = links.any(axis=1)
    # Usually one target links all strata that have a variance, and a search meets that many times.
    if links[is_linked].all(axis=0).any():
        return np.where(is_linked, 0, -1), np.where(links.any(axis=0), 0, -2)
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    nodes = stratum_count + target_count
    strata, targets = np.nonzero(links)
    edges = (strata, stratum_count + targets)
    graph = sparse.csr_array((np.ones(len(strata)), edges), shape=(nodes, nodes))
    _, groups = connected_components(graph, directed=False)
    return groups[:stratum_count], groups[stratum_count:]


def _least_cost(program: Program, real: Solution, step: int) -> tuple[Ints, bool]:
    sample = greedy(program, real, step)
    costs = program.costs
    # With equal costs a better allocation saves a whole unit, which narrows the window.
    saving = costs[0] * (1 - 1e-9) if np.ptp(costs) == 0 else 1e-9 * (costs @ sample)
    most = float(costs @ sample - saving)
    better, proven = _search_window(program, real, most, step, cheapest=True)
    if better is not None:
        repaired = _add_until_met(program, better, step)
        proven &= bool((repaired == better).all())
        sample = min(sample, repaired, key=lambda sizes: costs @ sizes)
    return sample.astype(np.int64), proven


def least_worst_ratio(
    program: Program,
    real: Solution,
    start: Floats,
    budget: float,
    step: int = 1,
    least: float = 0.0,
) -> tuple[Ints, bool]:
    """Return the sizes within `budget` whose largest ratio is least, and whether that is proven.

    `program` is scaled so that the affordable sizes `start` have a largest ratio of 1, and
    `real` solves it. The sizes cost at least `least`, as `start` does.
    """
    most = budget * (1 + 1e-12)
    better, proven = _search_window(program, real, most, step, cheapest=False, least=least)
    if better is None or program.costs @ better > budget * (1 + 1e-12):
        return start.astype(np.int64), False
    sample = min(start, better, key=lambda sizes: program.ratios(sizes).max())
    return sample.astype(np.int64), proven


def spend(
    program: Program, sample: Floats, multipliers: Floats, budget: float, step: int = 1
) -> Floats:
    """Add the units that buy most weighted precision for their cost, while the budget lasts."""
    sample = sample.copy()
    pull = program.slopes @ multipliers
    while True:
        unspent = budget * (1 + 1e-12) - program.costs @ sample
        more = on_steps(program, np.floor(sample / step) + 1, step)
        open_ = (sample < more) & (program.costs * (more - sample) <= unspent)
        if not open_.any():
            return sample
        gains = pull / (sample * more * program.costs)
        row = np.argmax(np.where(open_, gains, -1))
        sample[row] = more[row]


def rounded_down(program: Program, sample: Floats, step: int) -> Floats:
    """Round each size down to a multiple of `step`, unless it is its stratum's upper bound."""
    whole = np.floor(sample + 1e-9)
    return np.where(whole >= program.upper, program.upper, on_steps(program, whole // step, step))


def on_steps(program: Program, steps: Floats, step: int) -> Floats:
    """Turn counts of steps into sizes within the bounds."""
    return np.minimum(np.maximum(steps, np.ceil(program.lower / step)) * step, program.upper)


def greedy(program: Program, real: Solution, step: int) -> Floats:
    """Round to the nearest sizes, add until the targets are met, and drop what is not needed."""
    sample = _add_until_met(program, on_steps(program, np.round(real.sample / step), step), step)
    while True:
        fewer = on_steps(program, np.ceil(sample / step) - 1, step)
        rises = (1 / fewer - 1 / sample)[:, None] * program.slopes
        room = 1 + TOLERANCE - program.ratios(sample)
        removable = (fewer < sample) & (rises <= room).all(axis=1)
        if not removable.any():
            return sample
        rows = np.flatnonzero(removable)
        used = safe_divide(rises[rows], room).max(axis=1, initial=0)
        row = rows[np.argmin(used / (program.costs * (sample - fewer))[rows])]
        sample[row] = fewer[row]


def _add_until_met(program: Program, sample: Floats, step: int) -> Floats:
    sample = sample.copy()
    while True:
        excess = program.ratios(sample) - 1
        missed = excess > TOLERANCE
        if not missed.any():
            return sample
        more = on_steps(program, np.floor(sample / step) + 1, step)
        falls = (1 / sample - 1 / more)[:, None] * program.slopes[:, missed]
        relief = np.minimum(falls, excess[missed]).sum(axis=1)
        row = np.argmax(relief / (program.costs * np.maximum(more - sample, 1)))
        sample[row] = more[row]


def _window(program: Program, real: Solution, most: float, step: int) -> tuple[Ints, Floats, bool]:
    """List the (stratum, size) pairs that an allocation costing at most `most` could use.

    The flag tells whether the list is complete, or was cut at `MAX_STEPS`.
    """
    offsets = np.arange(-MAX_STEPS, MAX_STEPS + 1)[:, None]
    sizes = on_steps(program, np.round(real.sample / step) + offsets, step).T
    pull = program.slopes @ real.multipliers
    terms = program.costs[:, None] * sizes + pull[:, None] / sizes
    least = terms.min(axis=1)
    response = program.response(real.multipliers)
    rounding = np.sum(least - program.costs * response - pull / response)
    inside = terms - least[:, None] <= most - real.bound - rounding + 1e-11 * abs(most)
    cut_below = inside[:, 0] & (sizes[:, 0] - step >= program.lower)
    cut_above = inside[:, -1] & (sizes[:, -1] < program.upper)
    inside[:, 1:] &= np.diff(sizes) > 0
    return np.nonzero(inside)[0], sizes[inside], not (cut_below | cut_above).any()


def _search_window(
    program: Program, real: Solution, most: float, step: int, *, cheapest: bool, least: float = 0.0
) -> tuple[Floats | None, bool]:
    """Minimise the cost, or else the largest ratio, among sizes that cost `least` to `most`."""
    rows, sizes, complete = _window(program, real, most, step)
    if not len(rows):
        return None, True
    if np.count_nonzero(program.slopes, axis=1)[rows].sum() > MAX_COEFFICIENTS:
        return None, False
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint

    # One binary per pair, and a last variable for the largest ratio less 1. Rows are centred on
    # the real solution and magnified, so that HiGHS's absolute tolerances are negligible.
    magnify = magnification(real)
    changes = (1 / sizes - 1 / real.sample[rows])[:, None] * program.slopes[rows] * magnify
    room = (1 + TOLERANCE / 2 - program.ratios(real.sample)) * magnify
    spent = np.append(program.costs[rows] * (sizes - np.round(real.sample)[rows]), 0)
    unspent = most - program.costs @ np.round(real.sample)
    least_spent = least - program.costs @ np.round(real.sample) if least else -np.inf
    unit = program.costs.min()
    choice = sparse.csr_array(
        (np.ones(len(rows)), (rows, np.arange(len(rows)))), (len(real.sample), len(rows) + 1)
    )
    is_last = np.arange(len(rows) + 1) == len(rows)
    result = milp(
        spent / unit if cheapest else is_last.astype(float),
        integrality=~is_last,
        bounds=Bounds(np.where(is_last & (not cheapest), -np.inf, 0), ~is_last),
        constraints=[
            LinearConstraint(choice, 1, 1),
            LinearConstraint(np.vstack([changes, -np.ones(len(room))]).T, ub=room),
            LinearConstraint(spent / unit, least_spent / unit, unspent / unit),
        ],
        options={"node_limit": MAX_NODES, "mip_rel_gap": 0},
    )
    solved = result.status == 0
    infeasible = result.status == 2
    chosen = None if result.x is None else sizes[result.x[:-1] > 0.5]
    return chosen, complete and (solved or infeasible)
