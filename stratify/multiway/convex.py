"""The inner loop: a separable convex problem, solved through its multipliers.

At given multipliers each probability has a closed form, as in Chromy (1987). The multipliers take
damped Newton steps, which need a matrix only as large as the number of active constraints.

The paper uses Chromy's iteration, but the domains' sizes must be met to rounding error. Memory
grows with the cells times the targets, and time with the cube of the number of binding targets.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stratify.core.arrays import Bools, Floats, Ints
from stratify.core.jit import hot_kernel

if TYPE_CHECKING:
    from scipy import sparse

TOLERANCE = 1e-9
MAX_STEPS = 150


@dataclass(frozen=True, eq=False)
class ProbabilityProgram:
    """Minimise Σ costs·π + Σ charges/π over lower ≤ π ≤ 1, with M excesses at most 0.

    An excess is linear in π and in 1/π.

    Attributes:
        costs, charges, lower: (N,) all positive.
        centre: (N,) probabilities at which the excesses are known.
        centre_excesses: (M,) those excesses.
        inverse, linear: (N, M) coefficients of 1/π and of π. Both store the same entries, and
            equally many in every row.
        cells, tilts, spill: Unit k also has the coefficients `tilts[k] * spill[cells[k]]` of π.
            They are dense, and so are kept by cell.
    """

    costs: Floats
    charges: Floats
    lower: Floats
    centre: Floats
    centre_excesses: Floats
    inverse: "sparse.csr_array"
    linear: "sparse.csr_array"
    cells: Ints
    tilts: Floats
    spill: Floats

    def terms(self, probabilities: Floats | float) -> Floats:
        """Return what each unit adds to the objective."""
        return self.costs * probabilities + self.charges / probabilities

    def excesses(self, probabilities: Floats) -> Floats:
        """Return by how much each constraint is broken."""
        change = probabilities - self.centre
        return (
            self.centre_excesses
            - (change / (probabilities * self.centre)) @ self.inverse
            + change @ self.linear
            + np.bincount(self.cells, self.tilts * change) @ self.spill
        )

    def curvature(self, probabilities: Floats, weights: Floats, active: Bools) -> Floats:
        """Return G'·diag(weights)·G, where G holds the gradients of the active excesses."""
        count = int(active.sum())
        spill = self.spill[:, active]
        places = np.where(active, np.cumsum(active) - 1, -1)
        direct = np.zeros((count, count))
        by_cell = np.zeros((len(spill), count))
        tilted = weights * self.tilts
        shape = len(weights), -1
        gradients = self.inverse.data.reshape(shape) / -(probabilities[:, None] ** 2)
        gradients += self.linear.data.reshape(shape)
        columns = places[self.linear.indices].reshape(shape)
        _add_products(gradients, columns, weights, tilted, self.cells, direct, by_cell)
        by_cell += 0.5 * np.bincount(self.cells, tilted * self.tilts)[:, None] * spill
        half = direct + by_cell.T @ spill
        return half + half.T


@hot_kernel
def _add_products(
    gradients: Floats,
    columns: Ints,
    weights: Floats,
    tilted: Floats,
    cells: Ints,
    direct: Floats,
    by_cell: Floats,
) -> None:
    """Add half of G'WG to `direct`, and the tilted gradients to `by_cell`. Column −1 is idle."""
    for unit in range(len(weights)):
        for first in range(columns.shape[1]):
            row = columns[unit, first]
            gradient = gradients[unit, first]
            if row < 0:
                continue
            by_cell[cells[unit], row] += tilted[unit] * gradient
            weighted = weights[unit] * gradient
            direct[row, row] += 0.5 * weighted * gradient
            for second in range(first):
                if columns[unit, second] >= 0:
                    direct[row, columns[unit, second]] += weighted * gradients[unit, second]


@dataclass(frozen=True, eq=False)
class Response:
    """The probabilities that minimise the Lagrangian pulls/π + prices·π at some multipliers."""

    multipliers: Floats
    probabilities: Floats
    pulls: Floats
    prices: Floats
    excesses: Floats

    @property
    def error(self) -> float:
        """The largest breach of the conditions for an optimum."""
        return float(np.max(np.where(self.multipliers > 0, np.abs(self.excesses), self.excesses)))


def solve(program: ProbabilityProgram, multipliers: Floats) -> Response | None:
    """Solve the program from a guess at its multipliers; return None if no solution is found."""
    current = _respond(program, multipliers)
    damping = 1e-4
    dearest = np.maximum(program.terms(program.lower), program.terms(1)).sum()
    for _ in range(MAX_STEPS):
        if current.error <= TOLERANCE:
            return current
        probabilities = current.probabilities
        # The dual function bounds the cost from below, so beyond any cost it proves infeasibility.
        if program.terms(probabilities).sum() + current.multipliers @ current.excesses > dearest:
            return None
        active = (current.multipliers > 0) | (current.excesses > 0)
        free = (probabilities > program.lower) & (probabilities < 1)
        # A unit on a bound does not respond, but it soon may: the damping lets it count a little.
        stiffness = 2 * np.maximum(current.pulls / probabilities**2, current.prices) / probabilities
        weights = np.where(free, 1, damping) / stiffness
        curvature = program.curvature(probabilities, weights, active)
        step = np.zeros(len(active))
        step[active] = _newton_step(
            curvature, current.multipliers[active], current.excesses[active], damping
        )
        length = 1.0
        while True:
            trial = _respond(program, np.maximum(current.multipliers + length * step, 0))
            if _gain(current, trial) >= 0.1 * length * (step @ current.excesses):
                break
            length /= 3
            if length < 1e-12:
                return None
        damping = float(np.clip(damping * (0.1 if length == 1 else 2 / length), 1e-20, 1))
        current = trial
    return None


def _respond(program: ProbabilityProgram, multipliers: Floats) -> Response:
    pulls = program.charges + program.inverse @ multipliers
    prices = program.costs + program.linear @ multipliers
    prices += program.tilts * (program.spill @ multipliers)[program.cells]
    probabilities = np.maximum(np.sqrt(pulls / np.maximum(prices, pulls)), program.lower)
    return Response(multipliers, probabilities, pulls, prices, program.excesses(probabilities))


def _gain(old: Response, new: Response) -> float:
    """Return the rise of the dual function, in differences that stay exact near the optimum."""
    change = new.probabilities - old.probabilities
    slopes = new.prices - new.pulls / (new.probabilities * old.probabilities)
    return float((new.multipliers - old.multipliers) @ old.excesses + change @ slopes)


def _newton_step(
    curvature: Floats, multipliers: Floats, excesses: Floats, damping: float
) -> Floats:
    """Maximise the quadratic model of the dual function, keeping the multipliers at least 0."""
    from scipy.linalg import lapack, solve_triangular
    from scipy.optimize import nnls

    # Where nothing responds, this holds a step to about a hundredfold. It vanishes at the optimum.
    curvature = curvature + np.diag(np.abs(excesses) / (100 * (1 + multipliers)))
    scale = np.sqrt(np.maximum(np.abs(curvature.diagonal()), 1e-30))
    identity = np.eye(len(scale))
    # Crossing partitions and duplicate targets make the curvature singular, and rounding worse.
    ridge = max(damping, 1e-13)
    while True:
        factor, failed = lapack.dpotrf(curvature / np.outer(scale, scale) + ridge * identity)
        if not failed:
            break
        ridge *= 100
    slope = solve_triangular(factor, excesses / scale, trans="T")
    step = solve_triangular(factor, slope) / scale
    if (multipliers + step >= 0).all():
        return step
    goal = factor @ (scale * multipliers) + slope
    return nnls(factor, goal, maxiter=30 * len(scale))[0] / scale - multipliers
