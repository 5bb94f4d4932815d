"""A new sample that keeps as many of the current units as true probabilities allow.

With permanent random numbers, due to Ohlsson, each unit has a uniform number, and a stratum's
sample is its n smallest. A sample that was drawn in another way is given numbers in retrospect:
those with which it would have been drawn. The rest is our own:

1. A cell is the units that have the same new stratum, current stratum and current probability.
   Numbers are dealt several times, and x is the mean number of a cell's units that they select.
2. If m units of the cell are in the current sample, each is kept with the chance min(1, x/m).
3. Its other units share what is left, max(0, x − m). For a spread sample, that goes to the units
   in the gaps between the kept ones.
4. The design's own method draws with these chances, which sum to each stratum's size.

If the current sample is simple random within strata, a cell's units are interchangeable, and every
probability is exact. After other methods it is nearly so; docs/benchmarks.md says how nearly.
"""

from dataclasses import dataclass

import numpy as np

from stratify.core.arrays import Bools, Floats, Ints, dense_labels, safe_divide
from stratify.core.checks import groups
from stratify.core.errors import DesignError
from stratify.selection.current import ABSENT, CurrentSample
from stratify.selection.selector import BALANCED, SPREAD, Selector

DEALS = 24
"""How often numbers are dealt. Any count gives true probabilities; more keep a little more."""
SHADE = 0.5
"""New units avoid this share of the stretch that a kept unit stands for in a systematic sample.
All of it spreads them a little better. But stretches then overlap, more in some places than in
others if the current sample was spread, which at least doubles the error in the probabilities."""


def check_keepable(selector: Selector, current: CurrentSample) -> None:
    """Refuse a new design that cannot keep a sample."""
    if len(current.rows) != len(selector.labels):
        raise DesignError(
            f"The current sample is for a frame of {len(current.rows)} units, but this one has "
            f"{len(selector.labels)}. Give `rows` to CurrentSample.of."
        )
    if selector.method in BALANCED:
        raise DesignError(
            f"A {selector.method} sample is balanced only if all its units are chosen freely, so "
            "it cannot keep a current sample. Use local_pivotal, systematic or srs."
        )
    rates = selector.sample_sizes / np.bincount(selector.labels)
    if not np.allclose(selector.probabilities, rates[selector.labels], rtol=1e-12, atol=0):
        raise DesignError(
            "A sample that keeps a current one has equal probabilities within its strata. "
            "Leave out `probabilities`, or `current`."
        )


def overlap_bound(current: Floats, new: Floats) -> float:
    """Return Σ min(π_current, π_new): no method keeps more units than that on average."""
    return float(np.minimum(current, new).sum())


@dataclass(frozen=True, eq=False)
class Cells:
    """The C cells of a frame. They do not depend on which units were drawn.

    Attributes:
        labels: (N,) each unit's cell.
        sizes, new_strata, probabilities: (C,) a cell's units, new stratum and current probability.
        current_strata: (C,) its current stratum, or −1 for units that have come since.
    """

    labels: Ints
    sizes: Ints
    new_strata: Ints
    current_strata: Ints
    probabilities: Floats

    @classmethod
    def of(cls, labels: Ints, current: CurrentSample) -> "Cells":
        """Cross the new strata with the current design."""
        strata = current.on_new_frame(current.strata, ABSENT)
        probabilities = current.frame_probabilities
        crossed = dense_labels(labels * (strata.max() + 2) + strata + 1)
        cells = dense_labels(crossed * len(labels) + dense_labels(probabilities))
        first = np.unique(cells, return_index=True)[1]
        return cls(cells, np.bincount(cells), labels[first], strata[first], probabilities[first])


def choose_keeping(
    selector: Selector, cells: Cells, current: CurrentSample, rng: np.random.Generator
) -> Ints:
    """Return the units of the new sample."""
    chances = conditional_probabilities(selector, cells, current, rng)
    return np.flatnonzero(selector.choose(np.arange(len(chances)), chances, rng))


def conditional_probabilities(
    selector: Selector, cells: Cells, current: CurrentSample, rng: np.random.Generator
) -> Floats:
    """Return each unit's chance of selection, given the current sample."""
    selected = mean_selected(selector.sample_sizes, cells, current, rng)
    is_sampled = current.is_sampled
    sampled = np.bincount(cells.labels, is_sampled)
    chance_to_stay = np.minimum(safe_divide(selected, sampled), 1)
    vacancies = np.maximum(selected - sampled, 0)

    weights = np.where(is_sampled, 0.0, 1.0)
    if selector.method in SPREAD:
        has_gaps = (vacancies > 0) & (sampled > 0)
        units = selector.along_curve[has_gaps[cells.labels[selector.along_curve]]]
        for members in groups(cells.labels[units]):
            in_cell = units[members]
            spacing = len(in_cell) / selected[cells.labels[in_cell[0]]]
            weights[in_cell] = _outside_shade(is_sampled[in_cell], max(SHADE * spacing, 1))
    chance_to_enter = safe_divide(vacancies, np.bincount(cells.labels, weights))
    return np.where(
        is_sampled, chance_to_stay[cells.labels], weights * chance_to_enter[cells.labels]
    )


def _outside_shade(is_kept: Bools, width: float) -> Floats:
    """Return how much of each place on a ring lies outside a stretch of `width` about a kept one.

    The ring is a cell's units along a Hilbert curve, with its ends joined so that no place on it
    is special.
    """
    count = len(is_kept)
    kept = np.flatnonzero(is_kept)
    places = np.arange(count)
    around = np.concatenate([[kept[-1] - count], kept, [kept[0] + count]])
    following = np.searchsorted(around, places)
    distances = np.minimum(around[following] - places, places - around[following - 1])
    return np.clip(distances + 0.5 - width / 2, 0, 1)


def mean_selected(
    sample_sizes: Ints, cells: Cells, current: CurrentSample, rng: np.random.Generator
) -> Floats:
    """Return how many of each cell's units have one of their stratum's n smallest numbers."""
    sampled_units = np.flatnonzero(current.is_sampled)
    sampled_cells = cells.labels[sampled_units]
    seats = current.seats[sampled_units]
    others = cells.sizes - np.bincount(sampled_cells, minlength=len(cells.sizes))

    # Of a cell's other units, only the n smallest numbers can be selected, so only those are made.
    candidates = np.minimum(others, sample_sizes[cells.new_strata])
    other_cells = np.repeat(np.arange(len(others)), candidates)
    cell_starts = (np.cumsum(candidates) - candidates)[other_cells]
    still_to_come = others[other_cells] - (np.arange(len(other_cells)) - cell_starts)

    all_cells = np.concatenate([sampled_cells, other_cells])
    new_strata = cells.new_strata[all_cells]
    in_order = np.sort(new_strata)
    is_among_smallest = np.arange(len(in_order)) - np.searchsorted(in_order, in_order)
    is_among_smallest = is_among_smallest < sample_sizes[in_order]

    counts = np.zeros(len(others))
    for shares, shifts in zip(*_retrospect(current, rng), strict=True):
        # A unit of probability π is in the current sample if its number is below its limit.
        shift = np.where(cells.current_strata == ABSENT, 1.0, shifts[cells.current_strata])
        shifted = shift * cells.probabilities
        limits = shifted / (shifted + 1 - cells.probabilities)
        below = limits[sampled_cells] * shares[seats]

        # Rényi's representation gives the smallest of many uniform numbers, in order.
        steps = np.cumsum(np.append(0, rng.exponential(size=len(other_cells)) / still_to_come))
        above = 1 - (1 - limits[other_cells]) * np.exp(steps[cell_starts] - steps[1:])

        order = np.argsort(2 * new_strata + np.concatenate([below, above]))
        counts += np.bincount(all_cells[order[is_among_smallest]], minlength=len(counts))
    return counts / DEALS


def _retrospect(current: CurrentSample, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Deal the numbers with which the current sample would have been drawn, `DEALS` times.

    In a stratum with n of N units, the limit is the n-th smallest of N uniform numbers, which is
    Beta(n, N − n + 1). One sampled unit lies at the limit, and the others are uniform below it.
    With unequal probabilities the limit shifts each unit's odds alike, as in Pareto sampling.
    Units that are certain have the limit 1, and take no part.

    Returns:
        (DEALS, n) the sampled units' numbers as shares of their limits, and (DEALS, G) the odds of
        each stratum's limit over the odds of n/N.
    """
    is_uncertain = current.probabilities < 1
    stratum_sizes = np.bincount(current.strata, is_uncertain)
    shares = rng.random((DEALS, len(current.units)))
    shifts = np.ones((DEALS, len(stratum_sizes)))
    seats = np.flatnonzero(is_uncertain[current.units])
    strata = current.strata[current.units[seats]]
    for members in groups(strata):
        stratum = strata[members[0]]
        sampled = len(members)
        others = stratum_sizes[stratum] - sampled
        # The odds of a beta variable are a ratio of two gamma variables.
        odds = rng.gamma(sampled, size=DEALS) / rng.gamma(others + 1, size=DEALS)
        shifts[:, stratum] = odds * others / sampled
        shares[np.arange(DEALS), seats[rng.choice(members, DEALS)]] = 1
    return shares, shifts
