"""Counting the classes of the pixels in each unit's runs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from geo.arrays import Bools, Codes, Ints
from geo.counting.jit import kernel

_BYTES = 256
_STRIDE = 64  # pixels that are compared at once; one for each bit of a word
_GATHERED = 2**15  # pixels that are counted together; they fit in the fastest cache
_AHEAD = 48  # runs; a unit's rows lie far apart, so the processor cannot foresee the next
_SINGLY = 0.5  # pixels in a stride, below which it is quicker to count them one by one
_intrinsic: Any = intrinsic  # Its stubs take the typing context for an argument of each call.


class GroupedRuns(NamedTuple):
    """R runs in G groups, each of one unit and one weight.

    Attributes:
        spans: (R, 2) the positions [start, stop) in the flat window, group after group.
        ends: (G,) where each group's runs end.
        units, weights: (G,) its unit, and what each of its pixels adds.
    """

    spans: Ints
    ends: Ints
    units: Ints
    weights: Ints


def grouped(units: Ints, starts: Ints, stops: Ints, weights: Ints) -> GroupedRuns:
    """Prepare (R,) runs, at least one, to be counted year after year."""
    groups = units
    if weights.min() < weights.max():
        ranks = np.unique(weights, return_inverse=True)[1]
        groups = np.unique(ranks * (units.max() + 1) + units, return_inverse=True)[1]
    spans, firsts, ends = _by_group(groups, starts, stops, int(groups.max()) + 1)
    return GroupedRuns(spans, ends, units[firsts], weights[firsts])


class Tally:
    """The sums of weights by class, in U units."""

    def __init__(self, unit_count: int) -> None:
        self._by_byte = np.zeros((_BYTES, unit_count), np.int64)
        self._seen = np.zeros(_BYTES, np.bool_)
        self._by_class: dict[int, Ints] = {}

    def add(self, codes: Codes, runs: GroupedRuns) -> None:
        """Count the runs of a window."""
        if codes.dtype == np.uint8:
            _add_runs(codes.ravel(), *runs, self._by_byte, self._seen)
            return
        # Wider codes are numbered as bytes, a batch at a time. The last byte holds the rest.
        present = np.flatnonzero(np.bincount(codes.ravel()))
        for batch in np.split(present, range(_BYTES - 1, len(present), _BYTES - 1)):
            as_byte = np.full(present[-1] + 1, _BYTES - 1, np.uint8)
            as_byte[batch] = np.arange(len(batch))
            self.add(as_byte[codes], runs)
            self._collect(batch.tolist())

    def take(self) -> tuple[Ints, Ints]:
        """Return the (C,) classes that occurred and their (C, U) sums, and start again."""
        self._collect(range(_BYTES))
        classes = sorted(self._by_class)
        totals = np.array([self._by_class.pop(code) for code in classes], np.int64)
        return np.array(classes, np.int64), totals.reshape(len(classes), self._by_byte.shape[1])

    def _collect(self, classes: Sequence[int]) -> None:
        """Move the sums of the first bytes to these classes, and drop the others."""
        for byte in np.flatnonzero(self._seen[: len(classes)]).tolist():
            code = classes[byte]
            self._by_class[code] = self._by_class.get(code, 0) + self._by_byte[byte]
        self._by_byte[self._seen] = 0
        self._seen[:] = False


def _stride_at(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    """Return LLVM's pointer to `_STRIDE` bytes of an array."""
    place = builder.gep(context.make_array(kind)(context, builder, array).data, [offset])
    return builder.bitcast(place, ir.VectorType(ir.IntType(8), _STRIDE).as_pointer())


@_intrinsic
def _copy_stride(typing: Any, source: Any, first: Any, target: Any, place: Any) -> Any:
    """Copy `_STRIDE` codes from source[first] to target[place]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pixels = builder.load(_stride_at(context, builder, source, *arguments[:2]), align=1)
        builder.store(pixels, _stride_at(context, builder, target, *arguments[2:]), align=1)

    return numba.void(source, numba.int64, target, numba.int64), generate


@_intrinsic
def _prefetch(typing: Any, codes: Any, first: Any) -> Any:
    """Ask the processor to fetch codes[first] into its cache, and do not wait for that."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = _stride_at(context, builder, codes, *arguments)
        option = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [place.type, option, option, option])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(prefetch, [place, option(0), option(2), option(1)])  # to read, soon, as data

    return numba.void(codes, numba.int64), generate


@_intrinsic
def _matches(typing: Any, codes: Any, first: Any, code: Any) -> Any:
    """Return a word whose bit i tells whether codes[first + i] is `code`.

    It reads `_STRIDE` codes. LLVM picks the vector instructions of the processor at hand.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, offset, wanted = arguments
        pixels = builder.load(_stride_at(context, builder, codes, array, offset), align=1)
        vector = pixels.type
        index = ir.IntType(32)
        once = builder.insert_element(vector(None), wanted, index(0))
        repeated = builder.shuffle_vector(once, once, ir.VectorType(index, _STRIDE)(None))
        return builder.bitcast(builder.icmp_unsigned("==", pixels, repeated), ir.IntType(_STRIDE))

    return numba.int64(codes, numba.int64, numba.uint8), generate


@_intrinsic
def _bit_count(typing: Any, word: Any) -> Any:
    """Return how many bits of a word are set."""
    return numba.int64(numba.int64), lambda _, builder, __, words: builder.ctpop(words[0])


@_intrinsic
def _lowest_bit(typing: Any, word: Any) -> Any:
    """Return the place of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, words: Any) -> Any:
        return builder.cttz(words[0], ir.IntType(1)(0))

    return numba.int64(numba.int64), generate


@kernel
def _by_group(groups: Ints, starts: Ints, stops: Ints, group_count: int) -> tuple[Ints, Ints, Ints]:
    """Sort the runs by group, and the groups by their first run, which keeps neighbours together.

    Returns:
        The (R, 2) sorted starts and stops; each group's first run before that; and its end after.
    """
    sizes = np.zeros(group_count, np.int64)
    for group in groups:
        sizes[group] += 1
    spans = np.empty((len(groups), 2), np.int64)
    firsts = np.empty(group_count, np.int64)
    ends = np.empty(group_count, np.int64)
    places = np.full(group_count, -1)
    count = end = 0
    for run, group in enumerate(groups):
        if places[group] < 0:
            places[group] = end
            end += sizes[group]
            firsts[count] = run
            ends[count] = end
            count += 1
        spans[places[group], 0] = starts[run]
        spans[places[group], 1] = stops[run]
        places[group] += 1
    return spans, firsts[:count], ends[:count]


@kernel
def _add_runs(
    codes: Codes, spans: Ints, ends: Ints, units: Ints, weights: Ints, totals: Ints, seen: Bools
) -> None:
    """Lay each group's runs end to end, and count them."""
    # There is room for the longest run beyond a full count, but most of it is never touched.
    gathered = np.empty(_GATHERED + len(codes) + 2 * _STRIDE, np.uint8)
    uncounted = np.empty(len(gathered) // _STRIDE, np.int64)
    for group in range(len(ends)):
        unit = units[group]
        weight = weights[group]
        size = 0
        for run in range(ends[group - 1] if group else 0, ends[group]):
            start = spans[run, 0]
            stop = spans[run, 1]
            to_later_run = spans[min(run + _AHEAD, len(spans) - 1), 0] - start
            _prefetch(codes, stop + to_later_run)
            if stop + _STRIDE <= len(codes):
                for first in range(start, stop, _STRIDE):
                    _prefetch(codes, first + to_later_run)
                    _copy_stride(codes, first, gathered, size + first - start)
            else:
                for pixel in range(stop - start):
                    gathered[size + pixel] = codes[start + pixel]
            size += stop - start
            if size >= _GATHERED:
                _add_pixels(gathered, size, uncounted, unit, weight, totals, seen)
                size = 0
        _add_pixels(gathered, size, uncounted, unit, weight, totals, seen)


@kernel
def _add_pixels(
    codes: Codes, size: int, uncounted: Ints, unit: int, weight: int, totals: Ints, seen: Bools
) -> None:
    """Count the first `size` codes. `uncounted` has room for a bit for each.

    Most of a unit lies in a few classes. So the class of the first uncounted pixel is counted in
    every stride, by one comparison each, until so few pixels are left that they are counted singly.
    """
    strides = (size + _STRIDE - 1) // _STRIDE
    for stride in range(strides):
        uncounted[stride] = -1
    if size % _STRIDE:
        uncounted[strides - 1] = (1 << size % _STRIDE) - 1

    first = 0
    remaining = size
    while remaining > strides * _SINGLY:
        while not uncounted[first]:
            first += 1
        code = codes[first * _STRIDE + _lowest_bit(uncounted[first])]
        count = 0
        # Unsigned indices spare a test for negative ones.
        for stride in range(np.uint64(first), np.uint64(strides)):
            matching = _matches(codes, np.int64(stride) * _STRIDE, code) & uncounted[stride]
            uncounted[stride] ^= matching
            count += _bit_count(matching)
        totals[code, unit] += count * weight
        seen[code] = True
        remaining -= count

    for stride in range(first, strides):
        bits = uncounted[stride]
        while bits:
            code = codes[np.uint64(stride * _STRIDE + _lowest_bit(bits))]
            totals[code, np.uint64(unit)] += weight
            seen[code] = True
            bits &= bits - 1
