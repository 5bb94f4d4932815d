"""What every model returns."""

from dataclasses import dataclass, field

import numpy as np

from stratify.population import Population
from stratify.promise import Promise
from stratify.strata import Strata


@dataclass(frozen=True, eq=False)
class Fit:
    """A model's anticipated moments.

    Attributes:
        population: A mean and a variance for each unit and variable.
        diagnostics: For each variable, named parameters and measures of fit.
        notes: What the user should know.
        promises: How sure the CV of each modelled variable is.
        routine_notes: Those of the notes that call for no action.
    """

    population: Population
    diagnostics: dict[str, dict[str, float]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    promises: dict[str, Promise] = field(default_factory=dict)
    routine_notes: tuple[str, ...] = ()


def as_one_stratum(fit: Fit) -> Strata:
    """Summarise a domain without strata."""
    return Strata.from_units(fit.population, np.zeros(len(fit.population)))
