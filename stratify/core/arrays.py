"""Array types, and the checks that turn user input into them."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stratify.core.errors import DesignError

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]


def as_floats(
    values: ArrayLike,
    name: str,
    shape: tuple[int, ...],
    *,
    least: float = -np.inf,
    positive: bool = False,
    infinite: bool = False,
) -> Floats:
    """Return `values` as a new float array of `shape`, or say which entry is wrong."""
    try:
        given = np.asarray(values, dtype=float)
        if given.ndim and given.shape != shape:
            given = np.broadcast_to(given, shape)
        array = np.empty(shape)
        array[...] = given
    except (TypeError, ValueError):
        raise DesignError(f"{name} must be one number, or numbers of shape {shape}.") from None
    wrong = np.isnan(array) if infinite else ~np.isfinite(array)
    wrong |= (array <= 0) if positive else (array < least)
    if wrong.any():
        place = np.argwhere(wrong)[0]
        bound = " above 0" if positive else f" of at least {least:g}" if least > -np.inf else ""
        raise DesignError(
            f"{name}{place.tolist() or ''} is {array[tuple(place)]:g}; give a number{bound}."
        )
    return array


def dense_labels(labels: ArrayLike) -> Ints:
    """Renumber labels 0, 1, … in their sorted order."""
    given = np.asarray(labels)
    if given.dtype.kind == "i" and given.size and 0 <= given.min() <= given.max() <= given.size:
        return (np.cumsum(np.bincount(given) > 0) - 1)[given]  # Counting spares the sort.
    return np.unique(given, return_inverse=True)[1].astype(np.int64)


def sums_by(labels: Ints, values: Floats, groups: int = 0) -> Floats:
    """Sum the rows of a matrix by label. The result has at least `groups` rows."""
    groups = max(groups, int(labels.max(initial=-1)) + 1)
    width = values.shape[1]
    cells = labels[:, None] * width + np.arange(width)
    sums = np.bincount(cells.ravel(), values.ravel(), groups * width)
    return sums.astype(float, copy=False).reshape(groups, width)


def safe_divide(numerator: ArrayLike, denominator: ArrayLike, otherwise: float = 0.0) -> Floats:
    """Divide, and give `otherwise` where the denominator is 0, as it is for an absent crop."""
    quotient = np.empty(np.broadcast(numerator, denominator).shape)
    quotient.fill(otherwise)
    return np.divide(numerator, denominator, out=quotient, where=np.not_equal(denominator, 0))


def finite_or_none(value: float) -> float | None:
    """Return a plain float, or None for a figure that is undefined."""
    return float(value) if np.isfinite(value) else None
