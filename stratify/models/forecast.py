"""Forecasts of each unit's crops in the years of use, from its past years.

Each year is first scaled to the same totals: a CV is relative, and a crop's total drifts. Two
regressions are then fitted for each crop, by predicting each year from the other years only.

- The mean, from the unit's multi-year means of every crop, its area, its neighbours' crops, and
  its phase in each rotation: how far the years one cycle away stood from its mean.
- The variance, from the size of that forecast and the spread of the unit's own past.

No coefficient may be negative. That keeps the fit stable with few units and few years.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stratify.arrays import Bools, Floats, Ints, as_floats
from stratify.errors import DesignError
from stratify.models.fit import Fit
from stratify.population import Population

MOST_FITTED = 8_000
"""Coefficients are fitted to at most this many units, evenly spaced through the frame."""
NEIGHBOURS = 24
CYCLES = (2, 3, 4)
"""Lengths of rotations, in years."""
PERSISTENCE = 0.8
"""The share of a phase's effect that outlives each further cycle."""
LEAST_EFFECT = 0.01
"""A rotation effect is kept if it holds this share of some variable's variance."""


@dataclass(frozen=True, eq=False)
class History:
    """Past values of some crops.

    Attributes:
        values: (N, T, V) for units, years and crops; none negative.
        years: The T years.
        variables: The V crops.
        acres: (N,) each unit's area, if known.
        coordinates: (N, 2) each unit's place, if known.
        neighbours: (N, K) rows of each unit's neighbours; by default the nearest by coordinates.
    """

    values: Floats
    years: Sequence[int]
    variables: Sequence[str]
    acres: Floats | None = None
    coordinates: Floats | None = None
    neighbours: Ints | None = None


def nearest_neighbours(coordinates: ArrayLike) -> Ints | None:
    """Return the (N, 24) units nearest to each of (N, 2) places, or None if they are too few."""
    places = as_floats(coordinates, "coordinates", (np.shape(coordinates)[0], 2))
    if len(places) <= 4 * NEIGHBOURS:
        return None
    from scipy.spatial import KDTree

    return KDTree(places).query(places, NEIGHBOURS + 1)[1][:, 1:].astype(np.int32)


def forecast(history: History, variables: Sequence[str], years: ArrayLike | None = None) -> Fit:
    """Forecast `variables` for the `years` of use: by default, the four after the last known.

    The variances are out of sample for the model, but not for strata that are then fitted to it;
    `design_survey` cross-validates both.
    """
    if unknown := [name for name in variables if name not in history.variables]:
        raise DesignError(f"The history has no {unknown[0]!r}; it has {list(history.variables)}.")
    columns = [list(history.variables).index(name) for name in variables]
    past = _Past(history)
    if len(past.years) < 2:
        return Fit(Population(variables, past.means[:, columns]))
    use = past.years.max() + np.arange(1, 5) if years is None else np.unique(years)
    crops = [_Crop(past, column) for column in columns]
    by_year, variances = zip(*(crop.predict(use) for crop in crops), strict=True)
    means, noise = np.stack(by_year, axis=1), np.column_stack(variances)
    level = means.mean(axis=2)
    rotation = _components(means - level[:, :, None], noise)
    population = Population(variables, level, noise, swings=rotation)
    return Fit(
        population, {name: crop.diagnostics for name, crop in zip(variables, crops, strict=True)}
    )


class _Past:
    """The history at common totals, and each year's view of the other years."""

    def __init__(self, history: History) -> None:
        shape = (len(history.values), len(history.years), len(history.variables))
        values = as_floats(history.values, "history", shape, least=0)
        self.years: Ints = np.array(history.years, dtype=np.int64)
        totals = values.sum(axis=0)
        # A year in which a crop is absent says nothing about where it grows.
        self.present = totals > 0
        usual = totals.sum(axis=0) / np.maximum(self.present.sum(axis=0), 1)
        self.values = values * (usual / np.where(self.present, totals, 1))
        self.means = self.mean_of(np.ones(len(self.years), dtype=bool))
        self.acres = history.acres
        # A variable such as cultivated land holds all the others, and is then the farmed area.
        largest = self.means[:, self.means.sum(axis=0).argmax()]
        self.nested = np.mean(1.01 * largest >= self.means.max(axis=1)) > 0.95
        self.rows = np.unique(np.linspace(0, shape[0] - 1, min(shape[0], MOST_FITTED)).astype(int))
        self.nearby = self._nearby(history)
        self.folds = [_View(self, self.years != year, self.rows) for year in self.years]
        self.whole = _View(self, np.ones(len(self.years), dtype=bool), slice(None))

    def mean_of(self, years: Bools, values: Floats | None = None) -> Floats:
        """Average over the chosen years in which each crop is present.

        Odd and even years count alike. Otherwise, under a two-year rotation, the mean of the other
        years would give away the phase of the year left out, as it cannot for a future year.
        """
        known = self.present * years[:, None]
        alike = (self.years[:, None] - self.years) % 2 == 0
        weights = known / np.maximum(alike.astype(float) @ known, 1)
        chosen = self.values if values is None else values
        # One product with a block of diagonals is far quicker than a weighted sum over an axis.
        blocks = np.vstack([np.diag(row) for row in weights / np.maximum(weights.sum(axis=0), 0.5)])
        return chosen.reshape(len(chosen), -1) @ blocks

    def _nearby(self, history: History) -> Floats | None:
        """Return the sums of each unit's neighbours' values."""
        neighbours = history.neighbours
        if neighbours is None and history.coordinates is not None:
            neighbours = nearest_neighbours(history.coordinates)
        if neighbours is None:
            return None
        from scipy import sparse

        size, shape = len(self.values), np.shape(neighbours)
        nearest = np.ravel(neighbours)
        if len(shape) != 2 or shape[0] != size or not 0 <= nearest.min() <= nearest.max() < size:
            raise DesignError(f"Give a place, or a row of neighbours, for each of {size} units.")
        starts = np.arange(size + 1) * shape[1]
        adjacent = sparse.csr_array((np.ones(len(nearest)), nearest, starts), (size, size))
        return (adjacent @ self.values.reshape(size, -1)).reshape(self.values.shape)

    def farmed(self, means: Floats) -> Floats:
        """Return the area of all crops together."""
        return means.max(axis=1) if self.nested else means.sum(axis=1)


class _View:
    """What some of the years say about some of the units. All crops' regressions share it."""

    def __init__(self, past: _Past, years: Bools, rows: Ints | slice) -> None:
        self.years, self.values = years, past.values[rows]
        self.means = past.mean_of(years, self.values)
        farmed = past.farmed(self.means)
        self.land = np.array([farmed, farmed if past.acres is None else past.acres[rows]])
        # What each unit would grow if it shared its land out as its neighbours do.
        self.as_neighbours = None
        if past.nearby is not None:
            around = past.mean_of(years, past.nearby[rows])
            self.as_neighbours = farmed[:, None] * around / (past.farmed(around) + 1e-300)[:, None]


class _Crop:
    """One crop's two regressions."""

    def __init__(self, past: _Past, column: int) -> None:
        self.past, self.column = past, column
        self.known = past.present[:, column]
        self.diagnostics: dict[str, float] = {}
        folds, rows = np.flatnonzero(self.known), past.rows
        if not len(folds):
            return
        views = [past.folds[fold] for fold in folds]
        levels = [self._levels(view) for view in views]
        phases = [self._phases(past.folds[fold], past.years[fold])[0] for fold in folds]
        spreads = np.concatenate([self._spread(view) for view in views])
        land = np.hstack([view.land for view in views])
        predictors = np.hstack([np.vstack(levels), np.vstack(phases)])
        actual = past.values[rows][:, folds, column].T.ravel()
        weights = np.ones(len(actual))
        for _ in range(3):
            self.slopes = _nonnegative(predictors, actual, weights)
            fitted = np.maximum(predictors @ self.slopes, 0)
            freedom = max(1 - np.count_nonzero(self.slopes) / len(actual), 0.25)
            squares = (actual - fitted) ** 2 / freedom
            terms = _variance_terms(fitted, spreads, land)
            self.parts = _nonnegative(terms, squares, weights)
            expected = terms @ self.parts
            weights = 1 / (expected + 0.3 * expected.mean() + 1e-100)
        self.diagnostics["out-of-sample R²"] = float(1 - squares.mean() / (actual.var() or np.nan))
        for cycle, slope in zip(CYCLES, self.slopes[-len(CYCLES) :].tolist(), strict=True):
            self.diagnostics[f"{cycle}-year cycle"] = slope

    def predict(self, use: Ints) -> tuple[Floats, Floats]:
        """Return the (N, years of use) means, and the (N,) variances averaged over those years."""
        own, view = self.past.means[:, self.column], self.past.whole
        if not self.known.any():
            return np.zeros((len(own), len(use))), own
        level = self._levels(view) @ self.slopes[: -len(CYCLES)]
        means, forgotten = [], np.zeros(len(own))
        for year in use:
            phases, cycles = self._phases(view, year)
            effects, lasting = phases * self.slopes[-len(CYCLES) :], PERSISTENCE ** (cycles - 1)
            mean = np.maximum(level + effects @ lasting, 0)
            means.append(mean * own.sum() / mean.sum() if mean.any() else own)
            # The part of a phase that fades is not foreseen, so it returns as variance.
            forgotten += effects**2 @ (1 - lasting**2)
        spread = self._spread(view)
        terms = sum(_variance_terms(mean, spread, view.land) @ self.parts for mean in means)
        return np.column_stack(means), (terms + forgotten) / len(use)

    def _levels(self, view: _View) -> Floats:
        nearby = [] if view.as_neighbours is None else [view.as_neighbours[:, self.column]]
        return np.column_stack([view.means, view.land[1], *nearby])

    def _spread(self, view: _View) -> Floats:
        own = view.values[:, :, self.column][:, view.years & self.known]
        return own.var(axis=1, ddof=1) if own.shape[1] > 1 else np.zeros(len(own))

    def _phases(self, view: _View, year: int) -> tuple[Floats, Floats]:
        """Return, for each cycle, how the nearest years in phase with `year` stood from the mean,
        and how many cycles away they are.
        """
        own = view.values[:, :, self.column][:, view.years & self.known]
        gaps = np.abs(self.past.years[view.years & self.known] - year)
        phases, cycles = np.zeros((len(own), len(CYCLES))), np.ones(len(CYCLES))
        mean = view.means[:, self.column]
        for index, cycle in enumerate(CYCLES):
            if (in_phase := gaps % cycle == 0).any():
                nearest = gaps[in_phase].min()
                phases[:, index] = own[:, gaps == nearest].mean(axis=1) - mean
                cycles[index] = max(nearest / cycle, 1)
        return phases, cycles


def _variance_terms(means: Floats, spreads: Floats, land: Floats) -> Floats:
    """A field is in or out of a crop, so the variance is greatest at middling shares."""
    binomial = means * np.maximum(land - means, 0)
    return np.column_stack([means, means**2, *binomial, land[1], spreads])


def _nonnegative(predictors: Floats, response: Floats, weights: Floats) -> Floats:
    """Fit weighted least squares with no negative coefficient, through the small Gram matrix."""
    from scipy.optimize import nnls

    weighted = predictors * (weights / weights.max())[:, None]
    gram = weighted.T @ predictors
    scale = np.sqrt(gram.diagonal()) + (gram.diagonal() == 0)
    root = np.linalg.cholesky(gram / np.outer(scale, scale) + 1e-9 * np.eye(len(gram)))
    return nnls(root.T, np.linalg.solve(root, weighted.T @ response / scale))[0] / scale


def _components(effects: Floats, variances: Floats) -> Floats:
    """Turn (N, J, years) effects into the few components whose variances have the same sum."""
    covariances = np.einsum("njs,njt->jst", effects, effects) / (effects.shape[2] * len(effects))
    sizes, directions = np.linalg.eigh(covariances)
    kept = (sizes > LEAST_EFFECT * variances.mean(axis=0)[:, None] + 1e-100).any(axis=0)
    return np.einsum("njs,jsr->njr", effects, directions[:, :, kept]) / effects.shape[2] ** 0.5
