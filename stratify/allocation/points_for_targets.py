"""Each stratum's number of points, chosen with its number of units to meet targets at least cost.

With Lagrange multipliers λ on the targets, a stratum with n units of m points adds

    φ(n, m) = c(m) n + Σ_k λ_k a_k(m) / n

to the Lagrangian, where c is a unit's cost and a_k / n is the stratum's part in the ratio of
variance k to its target. So the strata can choose apart, which gives good points and a lower bound
on the cost. A cheaper design can only use pairs (n, m) whose φ exceeds the stratum's least by no
more than the gap to that bound, and HiGHS searches those. The method is our own.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from stratify.allocation import integer
from stratify.allocation.convex import Program, Solution, solve
from stratify.allocation.multivariate import feasible_program
from stratify.allocation.targets import Target, TargetCoverage
from stratify.core.arrays import Floats, Ints
from stratify.core.highs import milp
from stratify.core.strata import Strata

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

MOST_ROUNDS = 12
"""The most alternations between the multipliers and the points."""
MOST_PAIRS = 400
"""The most pairs of a sample size and a number of points that the exact search considers."""
NUDGE = 1e-3
"""The share of the cost that is added to a missed target's multiplier, which may have been 0."""
COST_TOLERANCE = 1e-9
"""Costs that differ by less than this share are taken to be equal."""


class PairWindow(NamedTuple):
    """The pairs (n, m) that a cheaper design could use. Each array has an entry for each pair.

    Attributes:
        options: The place of m among the numbers of points.
        strata: The stratum.
        sizes: The sample size n.
        is_complete: Whether no pair was left out to limit the search.
    """

    options: Ints
    strata: Ints
    sizes: Floats
    is_complete: bool


class PointChoice:
    """The least-cost problem of H strata and K targets, with M numbers of points to choose from.

    A *choice* gives each stratum one of the options 0, …, M − 1.

    Attributes:
        costs: (M, H) the cost c of a unit with its points.
        slopes: (M, H, K) the coefficients a of 1/n in the ratios of the variances to their targets.
    """

    def __init__(self, tables: Sequence[Strata], targets: Sequence[Target]) -> None:
        """Take the table of the strata at each number of points, from the fewest to the most."""
        coverages = [TargetCoverage(table, targets) for table in tables]
        # If the most points cannot meet the targets, then no choice can.
        self._most_points = feasible_program(coverages[-1], tuple(targets))
        self._lower = self._most_points.lower
        self._upper = self._most_points.upper
        self.costs = np.array([table.costs for table in tables])
        self.slopes = np.array([coverage.program().slopes for coverage in coverages])
        # A ratio is Σ a/n plus the finite population correction, which the points do not change.
        self._corrections = self._most_points.best_ratios - (1 / self._upper) @ self.slopes[-1]

    def program(self, choice: Ints) -> Program:
        """Return the problem of the sample sizes, once the points are chosen."""
        strata = np.arange(len(choice))
        slopes = self.slopes[choice, strata]
        best_ratios = self._corrections + (1 / self._upper) @ slopes
        return Program(self.costs[choice, strata], slopes, best_ratios, self._lower, self._upper)

    def for_real_sizes(self) -> tuple[Ints, Solution]:
        """Return a good choice for real-valued sample sizes, and those sizes.

        From the most points, it alternates between the multipliers and the points that are best at
        those multipliers, until a choice recurs.
        """
        option_count, stratum_count = self.costs.shape
        best_choice = np.full(stratum_count, option_count - 1)
        program = self.program(best_choice)
        best_solution = solve(program)
        least_cost = program.objective(best_solution.sample)
        multipliers = best_solution.multipliers
        tried = {best_choice.tobytes()}
        for _ in range(MOST_ROUNDS):
            terms = self._terms(self._best_sizes(multipliers), multipliers)
            choice = terms.argmin(axis=0)
            program = self.program(choice)
            is_out_of_reach = program.best_ratios > 1
            if is_out_of_reach.any():
                # No sample meets the targets with so few points, so variance must cost more.
                multipliers = 2 * multipliers + np.where(is_out_of_reach, NUDGE * least_cost, 0.0)
                continue
            if choice.tobytes() in tried:
                break
            tried.add(choice.tobytes())
            solution = solve(program)
            cost = program.objective(solution.sample)
            if cost < least_cost:
                best_choice = choice
                best_solution = solution
                least_cost = cost
                multipliers = solution.multipliers
            else:
                multipliers = (multipliers + solution.multipliers) / 2
        return best_choice, best_solution

    def for_whole_sizes(self, multiple: int = 1) -> tuple[Ints, bool]:
        """Return the choice whose whole sample sizes cost least, and whether that is proven."""
        choice, real = self.for_real_sizes()
        program = self.program(choice)
        sample, _ = integer.least_cost(program, real, multiple)
        cost = program.objective(sample.astype(float))

        window = self._window(real.multipliers, cost, multiple)
        covers_every_stratum = len(np.unique(window.strata)) == len(choice)
        if not covers_every_stratum:
            return choice, False
        result = self._search(window, real)
        if result.x is not None and result.fun * self.costs.min() < cost * (1 - COST_TOLERANCE):
            is_used = result.x > 0.5
            choice[window.strata[is_used]] = window.options[is_used]
        is_solved = result.status == 0
        return choice, window.is_complete and is_solved

    def _best_sizes(self, multipliers: Floats) -> Floats:
        """Return the (M, H) real-valued sizes that minimise φ: √(Σ λ a / c), within the bounds."""
        return np.clip(np.sqrt(self.slopes @ multipliers / self.costs), self._lower, self._upper)

    def _terms(self, sizes: Floats, multipliers: Floats) -> Floats:
        """Return φ for sample sizes of shape (…, M, H)."""
        return self.costs * sizes + self.slopes @ multipliers / sizes

    def _window(self, multipliers: Floats, cost: float, multiple: int) -> PairWindow:
        """List the pairs that a design which costs at most `cost` could use, the best first."""
        # The axes are the offset from the best size, the option and the stratum.
        offsets = np.arange(-integer.MAX_STEPS, integer.MAX_STEPS + 1)[:, None, None]
        centres = np.round(self._best_sizes(multipliers) / multiple)
        sizes = integer.on_steps(self._most_points, centres + offsets, multiple)
        terms = self._terms(sizes, multipliers)
        least_terms = terms.min(axis=(0, 1))
        excess = terms - least_terms
        # No design that meets the targets costs less than Σ min φ + λ·(corrections − 1).
        gap = cost - least_terms.sum() - multipliers @ (self._corrections - 1)

        is_cut_below = (excess[0] <= gap) & (sizes[0] - multiple >= self._lower)
        is_cut_above = (excess[-1] <= gap) & (sizes[-1] < self._upper)
        # Offsets beyond a bound all give the size at that bound, which is listed only once.
        is_repeat = np.diff(sizes, axis=0) == 0
        excess[1:][is_repeat] = np.inf

        inside = np.flatnonzero(excess.ravel() <= gap + COST_TOLERANCE * cost)
        best_first = np.argsort(excess.ravel()[inside], kind="stable")
        kept = inside[best_first[:MOST_PAIRS]]
        _, options, strata = np.unravel_index(kept, sizes.shape)
        is_complete = len(kept) == len(inside) and not (is_cut_below | is_cut_above).any()
        return PairWindow(options, strata, sizes.ravel()[kept], is_complete)

    def _search(self, window: PairWindow, real: Solution) -> "OptimizeResult":
        """Pick one pair for each stratum, at the least cost in units of the cheapest unit."""
        from scipy import sparse
        from scipy.optimize import Bounds, LinearConstraint

        pairs = np.arange(len(window.strata))
        pairs_of_strata = sparse.csr_array((np.ones(len(pairs)), (window.strata, pairs)))
        one_pair_each = LinearConstraint(pairs_of_strata, 1, 1)

        magnification = integer.magnification(real)
        slopes = self.slopes[window.options, window.strata]
        ratios = slopes / window.sizes[:, None] * magnification
        room = (1 + integer.TOLERANCE / 2 - self._corrections) * magnification
        targets_met = LinearConstraint(ratios.T, ub=room)

        costs = self.costs[window.options, window.strata] * window.sizes / self.costs.min()
        return milp(
            costs,
            integrality=1,
            bounds=Bounds(0, 1),
            constraints=[one_pair_each, targets_met],
            options={"node_limit": integer.MAX_NODES, "mip_rel_gap": 0},
        )
