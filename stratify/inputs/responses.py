"""Past survey responses, matched to the units of a domain."""

from dataclasses import dataclass

import numpy as np

from stratify.arrays import Bools, Floats, Ints
from stratify.errors import DesignError
from stratify.inputs.frame import Frame


@dataclass(frozen=True, eq=False)
class Responses:
    """M responses: the row of each one's unit in the frame, its weight and its values by name.

    A panel has several for one unit. `years` is None if the responses do not say.
    """

    units: Ints
    weights: Floats
    values: dict[str, Floats]
    years: Ints | None = None
    notes: tuple[str, ...] = ()

    @property
    def unit_weights(self) -> Floats:
        """The weights, with a unit's shared among its responses so that it counts once."""
        return self.weights / np.bincount(self.units)[self.units]

    def where(self, kept: Bools) -> "Responses":
        """Keep some of the responses."""
        values = {name: own[kept] for name, own in self.values.items()}
        years = None if self.years is None else self.years[kept]
        return Responses(self.units[kept], self.weights[kept], values, years, self.notes)

    def folds(self, count: int) -> list[Bools]:
        """Split the responses into `count` groups, or fewer, that share no unit."""
        units, numbers = np.unique(self.units, return_inverse=True)
        return [numbers % count == fold for fold in range(min(count, len(units)))]


def of_years(responses: Responses, holdout: tuple[int, ...], are_held_out: bool) -> Responses:
    """Keep the responses that may shape a design, or else those that only judge it."""
    years = np.zeros(len(responses.units)) if responses.years is None else responses.years
    return responses.where(np.isin(years, holdout) == are_held_out)


def complete_years(frame: Frame, table: Responses, holdout: tuple[int, ...]) -> Responses:
    """Keep a table's hold-out years, each of which must have every unit once."""
    own = of_years(table, holdout, True)
    if own.years is None or not len(own.years):
        raise DesignError(
            "evaluation.ground has no unit of a hold-out year. Check its ids and years."
        )
    for year in np.unique(own.years):
        counts = np.bincount(own.units[own.years == year], minlength=len(frame))
        if (counts != 1).any():
            row = int(np.argmax(counts != 1))
            unit = frame.text("unit_id")[row]
            raise DesignError(
                f"evaluation.ground has {counts[row]} rows for the unit {unit!r} "
                f"in {year}. Give every unit one, or give a sample under [responses]."
            )
    return own
