"""A table of strata: all that allocation and evaluation need to know about the units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stratify.core.arrays import Bools, Floats, Ints, as_floats, dense_labels
from stratify.core.errors import DesignError
from stratify.core.group_sums import group_sums, squared_deviations
from stratify.core.population import Population


@dataclass(frozen=True)
class Rules:
    """How each stratum is sampled.

    Attributes:
        min_sample: Least sample in a stratum; a smaller stratum is taken whole.
        replacement: Use the variance of sampling with replacement.
        response_rate: Share of the sampled units that is expected to respond.
        multiple: Samples are multiples of this, or else the whole stratum.
        min_units: The fewest units that a search should put in a stratum.
    """

    min_sample: int = 2
    replacement: bool = False
    response_rate: float = 1.0
    multiple: int = 1
    min_units: int = 1

    def __post_init__(self) -> None:
        for name in ("min_sample", "multiple", "min_units"):
            if getattr(self, name) < 1:
                raise DesignError(f"{name} is {getattr(self, name)}; give at least 1.")
        if not 0 < self.response_rate <= 1:
            raise DesignError(f"response_rate is {self.response_rate}; give a share in (0, 1].")

    @property
    def least_sample(self) -> int:
        """The least sample that is also a multiple."""
        return -(-self.min_sample // self.multiple) * self.multiple


@dataclass(frozen=True, eq=False, init=False)
class Strata:
    """H strata by J variables.

    Attributes:
        variables: The J names.
        sizes: (H,) units in each stratum.
        means: (H, J) stratum means.
        variances: (H, J) stratum variances S², with divisor N − 1.
        costs: (H,) mean cost of surveying a unit.
        take_all: (H,) whether a stratum is a census.
        response_rates: (H,) expected share of respondents.
        min_sample, max_sample: (H,) bounds on the sample, already cut to the sizes.
        replacement: Whether strata other than censuses are sampled with replacement.
        within: (H, J) the mean variance with which a sampled unit's value is estimated, as by
            points in it. It is 0 if units are measured whole.
    """

    variables: tuple[str, ...]
    sizes: Ints
    means: Floats
    variances: Floats
    costs: Floats
    take_all: Bools
    response_rates: Floats
    min_sample: Ints
    max_sample: Ints
    replacement: bool
    within: Floats

    def __init__(
        self,
        variables: Sequence[str],
        sizes: ArrayLike,
        means: ArrayLike,
        variances: ArrayLike,
        costs: ArrayLike = 1.0,
        take_all: ArrayLike = False,
        response_rates: ArrayLike = 1.0,
        min_sample: ArrayLike = 2,
        max_sample: ArrayLike = np.inf,
        replacement: bool = False,
        within: ArrayLike = 0.0,
    ) -> None:
        rows = (np.size(sizes),)
        shape = (*rows, len(variables))
        counts = as_floats(sizes, "sizes", rows, least=1)
        if not len(counts) or (counts % 1).any():
            raise DesignError("sizes must hold a whole number of units for each stratum.")
        rates = as_floats(response_rates, "response_rates", rows, positive=True)
        if (rates > 1).any():
            raise DesignError("A response rate is above 1; give shares, such as 0.8.")
        census = as_floats(take_all, "take_all", rows) != 0
        least = np.minimum(np.ceil(as_floats(min_sample, "min_sample", rows, least=1)), counts)
        least[census] = counts[census]
        most = as_floats(max_sample, "max_sample", rows, least=1, infinite=True)
        most = np.minimum(np.floor(most), counts)
        if (least > most).any():
            row = int(np.argmax(least > most))
            raise DesignError(
                f"Stratum {row + 1} must have at least {least[row]:g} and at most {most[row]:g} "
                "sampled units; widen its bounds."
            )
        fields = {
            "variables": tuple(variables),
            "sizes": counts.astype(np.int64),
            "means": as_floats(means, "means", shape),
            "variances": as_floats(variances, "variances", shape, least=0),
            "costs": as_floats(costs, "costs", rows, positive=True),
            "take_all": census,
            "response_rates": rates,
            "min_sample": least.astype(np.int64),
            "max_sample": most.astype(np.int64),
            "replacement": replacement,
            "within": as_floats(within, "within", shape, least=0)
            if np.any(within)
            else np.zeros(shape),
        }
        vars(self).update(fields)

    @classmethod
    def from_units(
        cls,
        population: Population,
        labels: ArrayLike,
        rules: Rules = Rules(),
        take_all: ArrayLike = False,
    ) -> "Strata":
        """Summarise units by label. Strata come in the sorted order of their labels.

        S² is the variance of the means and rotation effects, plus the mean of the model variances.
        A stratum is a census if `take_all` says so or if it holds a take-all unit.
        """
        if np.shape(labels) != (len(population),):
            raise DesignError(f"Give one label for each of the {len(population)} units.")
        stratum = dense_labels(labels)
        sizes = np.bincount(stratum)

        def average(values: Floats) -> Floats:
            return group_sums(stratum, values, len(sizes)) / sizes[:, None]

        def spread(values: Floats, means: Floats) -> Floats:
            mean_squares = squared_deviations(stratum, values, means) / sizes[:, None]
            return mean_squares * (sizes / np.maximum(sizes - 1, 1))[:, None]

        means = average(population.means)
        variances = spread(population.means, means) + average(population.variances)
        for component in np.moveaxis(population.swings, 2, 0):
            effects = np.ascontiguousarray(component)
            variances += spread(effects, average(effects))
        return cls(
            population.variables,
            sizes,
            means,
            variances,
            costs=np.bincount(stratum, population.costs) / sizes,
            take_all=np.logical_or(take_all, np.bincount(stratum, population.take_all) > 0),
            response_rates=rules.response_rate,
            min_sample=rules.least_sample,
            replacement=rules.replacement,
            within=average(population.within) if population.within.any() else 0.0,
        )

    @classmethod
    def stack(cls, parts: Sequence["Strata"]) -> "Strata":
        """Join the strata of several domains. A variable that a part lacks is 0 there."""
        variables = tuple(dict.fromkeys(name for part in parts for name in part.variables))
        aligned = [vars(part.select(variables)) for part in parts]
        joined: dict[str, Any] = {
            name: np.concatenate([part[name] for part in aligned])
            for name, value in aligned[0].items()
            if isinstance(value, np.ndarray)
        }
        return cls(variables, replacement=parts[0].replacement, **joined)

    def select(self, variables: Sequence[str]) -> "Strata":
        """Keep these variables, in this order. One that is lacking is 0."""
        columns = [
            self.variables.index(name) if name in self.variables else -1 for name in variables
        ]

        def selected(values: Floats) -> Floats:
            return np.column_stack([values, np.zeros(len(self))])[:, columns]

        return self.with_moments(
            variables, selected(self.means), selected(self.variances), selected(self.within)
        )

    def with_moments(
        self, variables: Sequence[str], means: Floats, variances: Floats, within: ArrayLike = 0.0
    ) -> "Strata":
        """Give the same strata other variables."""
        return replace(
            self,
            variables=tuple(variables),
            means=means,
            variances=variances,
            within=np.asarray(within),
        )

    def scaled(self, factors: ArrayLike) -> "Strata":
        """Multiply the variances by one factor, or by one for each variable or each cell."""
        factors = np.asarray(factors)
        return replace(self, variances=self.variances * factors, within=self.within * factors)

    def beside(self, other: "Strata") -> "Strata":
        """Add the variables of another summary of the same strata."""
        return self.with_moments(
            self.variables + other.variables,
            np.hstack([self.means, other.means]),
            np.hstack([self.variances, other.variances]),
            np.hstack([self.within, other.within]),
        )

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def totals(self) -> Floats:
        """The total of each variable."""
        return self.sizes @ self.means
