"""What is known, or anticipated, about every unit of a frame."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from stratify.core.arrays import Bools, Floats, Ints, as_floats
from stratify.core.errors import DesignError

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, init=False)
class Population:
    """N units by J variables.

    Attributes:
        variables: The J names.
        means: (N, J) known values, or a model's anticipated means.
        variances: (N, J) a model's variances about those means; 0 for known values.
        costs: (N,) cost of surveying each unit.
        take_all: (N,) whether a unit must be in every sample.
        swings: (N, J, R) rotation effects: how each year of use is forecast to depart from the
            mean, as R components whose variances add up. R is 0 for most models.
        within: (N, J) the variance with which one point in a unit estimates its value; 0 if units
            are measured whole, and then of shape (1, 1).
    """

    variables: tuple[str, ...]
    means: Floats
    variances: Floats
    costs: Floats
    take_all: Bools
    swings: Floats
    within: Floats

    def __init__(
        self,
        variables: Sequence[str],
        means: ArrayLike,
        variances: ArrayLike = 0.0,
        costs: ArrayLike = 1.0,
        take_all: ArrayLike = False,
        swings: ArrayLike | None = None,
        within: ArrayLike = 0.0,
    ) -> None:
        shape = np.shape(means)
        if len(shape) != 2 or shape[0] == 0 or shape[1] != len(variables):
            raise DesignError(
                f"means has shape {shape}; give one row per unit and one column for each of "
                f"the {len(variables)} variables."
            )
        swings = np.zeros((*shape, 0)) if swings is None else swings
        fields = {
            "variables": tuple(variables),
            "means": as_floats(means, "means", shape),
            "variances": as_floats(variances, "variances", shape, least=0),
            "costs": as_floats(costs, "costs", shape[:1], positive=True),
            "take_all": as_floats(take_all, "take_all", shape[:1]) != 0,
            "swings": as_floats(swings, "swings", (*shape, np.shape(swings)[-1])),
            "within": as_floats(within, "within", shape, least=0)
            if np.any(within)
            else np.zeros((1, 1)),
        }
        vars(self).update(fields)

    @classmethod
    def from_frame(cls, table: "pd.DataFrame", variables: Sequence[str]) -> "Population":
        """Take the named columns of a DataFrame as known values."""
        missing = [name for name in variables if name not in table]
        if missing:
            raise DesignError(f"The table has no column {missing[0]!r}. It has {list(table)}.")
        return cls(variables, table[list(variables)].to_numpy())

    def __len__(self) -> int:
        return len(self.means)

    @property
    def totals(self) -> Floats:
        """The (anticipated) total of each variable."""
        return np.einsum("ij->j", self.means)  # For few columns, several times as fast as `sum`.

    def select(
        self, units: Bools | Ints | slice = slice(None), variables: Bools | slice = slice(None)
    ) -> "Population":
        """Keep some units, some variables, or both."""
        return Population(
            np.array(self.variables, dtype=object)[variables].tolist(),
            self.means[units][:, variables],
            self.variances[units][:, variables],
            self.costs[units],
            self.take_all[units],
            self.swings[units][:, variables],
            np.broadcast_to(self.within, self.means.shape)[units][:, variables],
        )

    def without_swings(self) -> "Population":
        """Treat the rotation effects as unforeseen, for methods that cannot use them."""
        if not self.swings.size:
            return self
        variances = self.variances + (self.swings**2).sum(axis=2)
        return replace(self, variances=variances, swings=self.swings[:, :, :0])
