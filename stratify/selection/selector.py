"""A frame ready for selection: its strata, its probabilities and the method that draws."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from stratify.core.arrays import Bools, Floats, Ints
from stratify.core.checks import as_columns, as_coordinates, as_probabilities, as_whole, groups
from stratify.core.errors import DesignError
from stratify.selection import thinning
from stratify.selection.balanced import stratified_cube
from stratify.selection.pivotal import local_pivotal
from stratify.selection.systematic import hilbert_positions, systematic

METHODS = ("srs", "systematic", "local_pivotal", "cube", "local_cube")
BALANCED = ("cube", "local_cube")
SPREAD = ("systematic", "local_pivotal", "local_cube")


def variance_method(method: str, current_method: str | None) -> str:
    """Return the method that a sample's variance is estimated for, if it kept a current one.

    Most of its units were chosen by the current method, so it is spread only if both are. The order
    of a systematic sample does not outlast a change of strata.
    """
    if current_method is None:
        return method
    return "local_pivotal" if method in SPREAD and current_method in SPREAD else "srs"


@dataclass(frozen=True, eq=False)
class Selector:
    """N units in H strata. The arguments of `draw_sample` describe the attributes."""

    method: str
    labels: Ints
    sample_sizes: Ints
    probabilities: Floats
    coordinates: Floats | None
    balance: Floats | None

    @classmethod
    def checked(
        cls,
        method: str,
        labels: ArrayLike,
        sample_sizes: ArrayLike,
        probabilities: ArrayLike | None,
        coordinates: ArrayLike | None,
        balance: ArrayLike | None,
    ) -> "Selector":
        """Build a selector from a caller's input, or say what is wrong with it."""
        if method not in METHODS:
            raise DesignError(f"There is no sampling method {method!r}; use {', '.join(METHODS)}.")
        if method.startswith("local") and coordinates is None:
            raise DesignError(f"{method} needs the units' coordinates; give them, or use srs.")
        if method in BALANCED and balance is None:
            raise DesignError(f"{method} needs variables to balance on; give them, or use srs.")
        strata = as_whole(labels, "labels", 0)
        sizes = as_whole(sample_sizes, "sample_sizes", 1)
        return cls(
            method,
            strata,
            sizes,
            _inclusion_probabilities(strata, sizes, probabilities),
            None if coordinates is None else as_coordinates(coordinates, len(strata)),
            None if balance is None else as_columns(balance, "balance", len(strata)),
        )

    def count(self, units: Ints) -> Ints:
        """Return how many of `units` lie in each stratum."""
        return np.bincount(self.labels[units], minlength=len(self.sample_sizes))

    def choose(self, units: Ints, probabilities: Floats, rng: np.random.Generator) -> Bools:
        """Select among `units`, with probabilities that sum to a whole number in each stratum."""
        if self.method == "local_pivotal" and len(units) >= thinning.LARGE_FRAME:
            probabilities = self._thinned(units, probabilities, rng)
        chosen = probabilities >= 1
        open_ = np.flatnonzero((probabilities > 0) & ~chosen)
        units = units[open_]
        probabilities = probabilities[open_]
        labels = self.labels[units]
        if self.method in BALANCED and self.balance is not None:
            expanded = self.balance[units] / self.probabilities[units, None]
            places = (
                None
                if self.method == "cube" or self.coordinates is None
                else self.coordinates[units]
            )
            chosen[open_] = stratified_cube(probabilities, labels, expanded, rng, places)
        else:
            for members in groups(labels):
                chosen[open_[members]] = self._choose_in_stratum(
                    units[members], probabilities[members], rng
                )
        return chosen

    def split(self, units: Ints, shares: Ints, rng: np.random.Generator) -> Ints:
        """Deal `units` to R groups, where `shares` (H, R) says how many from each stratum.

        All units of a stratum have the same chance of a group. Halving, unlike drawing one group
        after another, does not leave the last group with the gaps between all the others.
        """
        dealt = np.zeros(len(units), dtype=np.int64)
        half = shares.shape[1] // 2
        if half and len(units):
            # A group is too small to balance in each stratum, but it can be spread.
            spread = self.method == "cube" and self.coordinates is not None
            dealer = replace(self, method="local_pivotal") if spread else self
            chances = shares[:, :half].sum(axis=1) / np.maximum(shares.sum(axis=1), 1)
            early = dealer.choose(units, chances[self.labels[units]], rng)
            dealt[early] = dealer.split(units[early], shares[:, :half], rng)
            dealt[~early] = half + dealer.split(units[~early], shares[:, half:], rng)
        return dealt

    def _thinned(self, units: Ints, probabilities: Floats, rng: np.random.Generator) -> Floats:
        in_frame = np.zeros(len(self.labels))
        in_frame[units] = probabilities
        pooled = thinning.thinned(in_frame, self.labels, self.along_curve, thinning.STRETCH, rng)
        return pooled[units]

    def _choose_in_stratum(
        self, units: Ints, probabilities: Floats, rng: np.random.Generator
    ) -> Bools:
        if self.method == "local_pivotal" and self.coordinates is not None:
            return local_pivotal(probabilities, self.coordinates.take(units, axis=0), rng)
        if self.method == "systematic":
            return systematic(probabilities, np.argsort(self._positions[units], kind="stable"), rng)
        # With equal probabilities, steps through a random order give a simple random sample.
        return systematic(probabilities, rng.permutation(len(units)), rng)

    @cached_property
    def along_curve(self) -> Ints:
        """Each stratum's units in turn: along a Hilbert curve, or else in the frame's order."""
        return np.lexsort((self._positions, self.labels))

    @cached_property
    def _positions(self) -> Ints:
        if self.coordinates is None:
            return np.arange(len(self.labels))
        return hilbert_positions(self.coordinates)


def _inclusion_probabilities(
    labels: Ints, sample_sizes: Ints, supplied: ArrayLike | None
) -> Floats:
    if labels.max() >= len(sample_sizes):
        raise DesignError(
            f"The labels run up to {labels.max()}, but there are {len(sample_sizes)} sample sizes. "
            "Number the strata from 0, and give a size for each."
        )
    stratum_sizes = np.bincount(labels, minlength=len(sample_sizes))
    if (sample_sizes > stratum_sizes).any():
        stratum = int(np.argmax(sample_sizes > stratum_sizes))
        raise DesignError(
            f"Stratum {stratum} has {stratum_sizes[stratum]} units, too few for a sample of "
            f"{sample_sizes[stratum]}; cut the sample to the size."
        )
    if supplied is None:
        return (sample_sizes / stratum_sizes)[labels]
    probabilities = as_probabilities(supplied, len(labels))
    sums = np.bincount(labels, probabilities)
    if (np.abs(sums - sample_sizes) > 1e-6).any():
        stratum = int(np.abs(sums - sample_sizes).argmax())
        raise DesignError(
            f"The probabilities of stratum {stratum} sum to {sums[stratum]:.9g}; make them sum to "
            f"its sample size, {sample_sizes[stratum]}."
        )
    return probabilities
