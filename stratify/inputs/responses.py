"""Past survey responses, matched to the units of a domain."""

from dataclasses import dataclass

from stratify.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Responses:
    """M responses: the row of each one's unit in the frame, its weight and its values by name."""

    units: Ints
    weights: Floats
    values: dict[str, Floats]
    notes: tuple[str, ...] = ()
