"""The real-valued allocation problem, solved exactly under both bounds.

In x = 1/n the variances are linear and the cost is convex (Bethel). Chromy's fixed-point
iteration can stall short of feasibility, so this is a primal-dual interior-point method: every
iterate meets the targets, and it stops on the true duality gap.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from stratify.arrays import Bools, Floats

GAP = 1e-11
MAX_ITERATIONS = 200


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise Σ costs·n + Σ charges/n with every ratio at most 1 and lower ≤ n ≤ upper.

    A ratio is a variance over its target. `slopes` is (H, K), and `best_ratios` (K,) holds the
    ratios at the upper bounds, which must not be above 1.
    """

    costs: Floats
    slopes: Floats
    best_ratios: Floats
    lower: Floats
    upper: Floats
    charges: Floats | float = 0.0

    def ratios(self, sample: Floats) -> Floats:
        """Return each variance over its target."""
        return (1 / sample - 1 / self.upper) @ self.slopes + self.best_ratios

    def objective(self, sample: Floats) -> float:
        """Return the cost of a sample, charges included."""
        return float(self.costs @ sample + np.sum(self.charges / sample))

    def relaxed(self, factors: Floats | float) -> "Program":
        """Multiply the target variances by `factors`."""
        return replace(self, slopes=self.slopes / factors, best_ratios=self.best_ratios / factors)

    def part(self, strata: Bools, targets: Bools) -> "Program":
        """Keep some strata and targets. The other strata count as at their upper bounds."""
        return Program(
            self.costs[strata],
            self.slopes[np.ix_(strata, targets)],
            self.best_ratios[targets],
            self.lower[strata],
            self.upper[strata],
            np.broadcast_to(self.charges, strata.shape)[strata],
        )

    def response(self, multipliers: Floats) -> Floats:
        """Return the sample that minimises the Lagrangian."""
        pull = self.slopes @ multipliers + self.charges
        return np.clip(np.sqrt(pull / self.costs), self.lower, self.upper)

    def bound(self, multipliers: Floats) -> float:
        """Return the dual function: no sample that meets the targets costs less."""
        sample = self.response(multipliers)
        return self.objective(sample) + float(multipliers @ (self.ratios(sample) - 1))


@dataclass(frozen=True, eq=False)
class Solution:
    """An optimal sample (H,), its multipliers (K,), and a proven lower bound on its cost."""

    sample: Floats
    multipliers: Floats
    bound: float


def solve(program: Program) -> Solution:
    """Solve a feasible program."""
    room = 1 - program.best_ratios
    # A target with no room left is met only at the upper bounds of the strata that it covers.
    exhausted = room <= 1e-13
    lower = np.where(program.slopes[:, exhausted].any(axis=1), program.upper, program.lower)
    program = replace(program, lower=lower)
    multipliers = np.zeros(len(room))
    sample = program.response(multipliers)
    live = ~exhausted & (program.ratios(sample) > 1)
    if live.any():
        free = (lower < program.upper) & program.slopes[:, live].any(axis=1)
        sample[free], multipliers[live] = _interior_point(program.part(free, live))
    return Solution(sample, multipliers, program.bound(multipliers))


def _interior_point(program: Program) -> tuple[Floats, Floats]:
    """Run Mehrotra's predictor-corrector on d = 1/n − 1/upper, with 0 ≤ d ≤ span."""
    costs, slopes = program.costs, program.slopes
    count = len(costs)
    span, room = 1 / program.lower - 1 / program.upper, 1 - program.best_ratios
    distance = _interior_start(program, span, room)
    # The three kinds of slack lie end to end, as do their multipliers.
    slacks = np.concatenate([distance, span - distance, room - distance @ slopes])
    sample = 1 / (distance + 1 / program.upper)
    duals = (costs @ sample) / len(slacks) / slacks
    pull = costs * sample**2
    best_gap, best = np.inf, (sample, duals[2 * count :])
    for _ in range(MAX_ITERATIONS):
        sample = 1 / (slacks[:count] + 1 / program.upper)
        gap = 1 - program.bound(duals[2 * count :]) / program.objective(sample)
        if gap < best_gap:
            best_gap, best = gap, (sample, duals[2 * count :])
        if gap < GAP or not np.isfinite(gap):
            break
        slacks, duals, pull = _newton_step(program, sample, slacks, duals, pull)
    return _snap_to_bounds(program, *best)


def _interior_start(program: Program, span: Floats, room: Floats) -> Floats:
    """Return a strictly feasible point with roughly the shape of a Neyman allocation."""
    shape = np.sqrt(program.costs / (program.slopes @ (1 / room)))
    distance = np.minimum(shape / np.max(shape @ program.slopes / room), span)
    return 0.5 * distance


def _newton_step(
    program: Program, sample: Floats, slacks: Floats, duals: Floats, pull: Floats
) -> tuple[Floats, Floats, Floats]:
    """Take one step. `pull` is a variable of its own that tends to costs·n²."""
    slopes, count = program.slopes, len(sample)
    low, high, target = slice(count), slice(count, 2 * count), slice(2 * count, None)
    stiffness = duals / slacks
    curvature = 2 * pull * sample
    diagonal = curvature + stiffness[low] + stiffness[high]
    scaled = slopes / np.sqrt(diagonal)[:, None]
    system = scaled.T @ scaled
    # The tiny ridge keeps duplicate targets from making the system singular.
    np.fill_diagonal(system, system.diagonal() * (1 + 1e-13) + 1 / stiffness[target])
    factor, _ = lapack.dpotrf(system)
    wanted_pull = program.costs * sample**2
    residual = wanted_pull - program.charges - slopes @ duals[target]

    def direction(products: Floats) -> tuple[Floats, Floats, Floats, float]:
        wanted = products / slacks
        force = (residual + wanted[low] - wanted[high]) / diagonal
        right = force @ slopes + (wanted - duals)[target] / stiffness[target]
        target_step = lapack.dpotrs(factor, right)[0]
        step = force - slopes @ target_step / diagonal
        slack_step = np.concatenate([step, -step, -(step @ slopes)])
        dual_step = wanted - duals - stiffness * slack_step
        dual_step[target] = target_step
        pull_step = wanted_pull - pull - curvature * step
        shrink = max(np.max(-slack_step / slacks), np.max(-dual_step / duals))
        return slack_step, dual_step, pull_step, max(shrink, np.max(-pull_step / pull))

    slack_step, dual_step, _, shrink = direction(np.zeros(len(slacks)))
    length = 1 / max(shrink, 1)
    gap = float(slacks @ duals)
    centring = ((slacks + length * slack_step) @ (duals + length * dual_step) / gap) ** 3
    # The barrier must not vanish while the cost is still poorly linearised.
    mismatch = float(np.sum((wanted_pull - pull) ** 2 / (pull * sample)))
    goal = max(float(centring) * gap, min(0.5 * gap, 0.1 * mismatch)) / len(slacks)
    slack_step, dual_step, pull_step, shrink = direction(goal - length * slack_step * dual_step)
    length = 1 / max(shrink / 0.98, 1)
    return slacks + length * slack_step, duals + length * dual_step, pull + length * pull_step


def _snap_to_bounds(program: Program, sample: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
    """Put on their bounds the sizes that belong there, and zero the idle multipliers."""
    response = program.response(multipliers)
    on_bound = (response == program.lower) | (response == program.upper)
    snapped = np.where(on_bound & (np.abs(response - sample) < 1e-7 * sample), response, sample)
    if program.ratios(snapped).max() > 1 + 1e-9:
        snapped = sample
    negligible = 1e-10 * program.objective(sample)
    idle = (program.ratios(sample) < 1 - 1e-6) & (multipliers < 1e4 * negligible)
    cleaned = np.where(idle, 0.0, multipliers)
    if program.bound(cleaned) < program.bound(multipliers) - negligible:
        cleaned = multipliers
    return np.clip(snapped, program.lower, program.upper), cleaned


def fill(weights: Floats, lower: Floats, upper: Floats, costs: Floats, amount: float) -> Floats:
    """Return the sizes clip(t·weights, lower, upper) that cost `amount`, or the nearest bound.

    Strata of weight 0 get more than their least only when all the others are full.
    """
    weights = np.where(weights > 0, weights, 1e-30 * (weights.max() or 1) * upper)
    knots = np.unique(np.concatenate([lower / weights, upper / weights]))

    def sizes(knot: int) -> Floats:
        return np.clip(knots[knot] * weights, lower, upper)

    first, last = 0, len(knots) - 1
    while last - first > 1:
        middle = (first + last) // 2
        first, last = (middle, last) if costs @ sizes(middle) <= amount else (first, middle)
    below, above = sizes(first), sizes(last)
    share = float(amount - costs @ below) / (float(costs @ (above - below)) or 1)
    return below + np.clip(share, 0, 1) * (above - below)
