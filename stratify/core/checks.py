"""Checks on the arrays that describe a sample, and the grouping of units by label."""

import numpy as np
from numpy.typing import ArrayLike

from stratify.core.arrays import Floats, Ints, as_floats
from stratify.core.errors import DesignError


def as_whole(values: ArrayLike, name: str, least: int) -> Ints:
    """Return a list of whole numbers, none of them below `least`."""
    if np.ndim(values) != 1 or not np.size(values):
        raise DesignError(f"{name} must be a list of at least one whole number.")
    numbers = as_floats(values, name, np.shape(values), least=least)
    if (numbers % 1).any():
        place = int(np.argmax(numbers % 1 > 0))
        raise DesignError(f"{name}[{place}] is {numbers[place]:g}; give a whole number.")
    return numbers.astype(np.int64)


def check_count(count: int, name: str, least: int, most: int | None = None) -> None:
    """Refuse a setting that is not a whole number of at least `least`, and at most `most`."""
    if not isinstance(count, int | np.integer) or count < least:
        raise DesignError(f"{name} is {count!r}; give a whole number of at least {least}.")
    if most is not None and count > most:
        raise DesignError(f"{name} is {count:,}; give at most {most:,}.")


def as_probabilities(values: ArrayLike, count: int) -> Floats:
    """Return `count` inclusion probabilities in (0, 1]."""
    probabilities = as_floats(values, "probabilities", (count,), positive=True)
    if probabilities.max() > 1 + 1e-12:
        place = int(probabilities.argmax())
        raise DesignError(f"probabilities[{place}] is {probabilities[place]:g}; give at most 1.")
    return np.minimum(probabilities, 1)


def as_columns(values: ArrayLike, name: str, count: int) -> Floats:
    """Return a matrix with a row for each of `count` units. A list is one column."""
    shape = np.shape(values)
    if len(shape) not in (1, 2) or shape[0] != count:
        raise DesignError(f"{name} has shape {shape}; give one row for each of the {count} units.")
    return as_floats(values, name, shape).reshape(count, -1)


def as_coordinates(values: ArrayLike, count: int) -> Floats:
    """Return an x and a y for each of `count` units."""
    if np.shape(values) != (count, 2):
        raise DesignError(
            f"coordinates has shape {np.shape(values)}; give x and y for each of the {count} units."
        )
    return as_floats(values, "coordinates", (count, 2))


def groups(labels: Ints) -> list[Ints]:
    """Return the positions that hold each label present, in order of label."""
    # NumPy sorts small integers many times faster.
    is_small = labels.size and 0 <= labels.min() <= labels.max() < 2**16
    order = np.argsort(labels.astype(np.uint16) if is_small else labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(order) else []
