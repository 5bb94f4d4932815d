"""Planned and estimation domains, described through the cells in which the partitions cross."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from stratify.core.arrays import Floats, Ints, dense_labels
from stratify.core.errors import DesignError

if TYPE_CHECKING:
    from scipy import sparse

Partitions: TypeAlias = Mapping[str, ArrayLike]
"""For each column name, one label for each unit."""

WHOLE = "all"
"""The name of the domain that holds every unit."""


@dataclass(frozen=True, eq=False)
class Domains:
    """The D domains of P partitions of N units, which lie in C cells.

    Attributes:
        names: (D,) such as "REG=3", by partition and then by label.
        cells: (N,) the cell of each unit.
        of_cell: (C, P) the domain of each cell in each partition.
    """

    names: tuple[str, ...]
    cells: Ints
    of_cell: Ints

    def __len__(self) -> int:
        return len(self.names)

    @property
    def incidence(self) -> "sparse.csr_array":
        """(C, D) with 1 where a cell lies in a domain."""
        return sparse_rows(np.ones(self.of_cell.shape), self.of_cell, len(self))

    def sums(self, values: Floats) -> Floats:
        """Sum one value for each unit over every domain."""
        by_cell = np.bincount(self.cells, values)
        weights = np.repeat(by_cell, self.of_cell.shape[1])
        return np.bincount(self.of_cell.ravel(), weights).astype(float)

    @property
    def unit_counts(self) -> Floats:
        """(D,) the number of units in each domain."""
        return self.sums(np.ones(len(self.cells)))


def sparse_rows(entries: Floats, columns: Ints, width: int) -> "sparse.csr_array":
    """Return a matrix whose row k stores `entries[k]`, zeros included, in `columns[k]`."""
    from scipy import sparse

    starts = columns[0].size * np.arange(len(columns) + 1)
    data = entries.ravel(), columns.flatten(), starts
    return sparse.csr_array(data, shape=(len(columns), width))


def planned_domains(planned: Partitions, count: int) -> Domains:
    """Cross the partitions of `count` units."""
    names, of_unit = _number_domains(planned, "planned", count)
    cells = np.zeros(count, dtype=np.int64)
    for partition in of_unit.T:
        cells = dense_labels(cells * len(names) + partition)
    return Domains(names, cells, of_unit[np.unique(cells, return_index=True)[1]])


def estimation_domains(estimation: Partitions | None, planned: Domains) -> Domains:
    """Describe unions of planned domains. The default is each of them, and the whole frame."""
    cells = planned.cells
    if estimation is None:
        population_column = np.full((len(planned.of_cell), 1), len(planned))
        return Domains(
            (*planned.names, WHOLE), cells, np.hstack([planned.of_cell, population_column])
        )
    names, of_unit = _number_domains(estimation, "estimation", len(cells))
    planned_of_unit = planned.of_cell[cells]
    representatives = np.unique(planned_of_unit, return_index=True)[1] // planned_of_unit.shape[1]
    for partition in of_unit.T:
        strays = partition[:, None] != partition[representatives][planned_of_unit]
        divided = np.bincount(planned_of_unit.ravel(), strays.ravel()) > 0
        uncovered = divided[planned_of_unit].all(axis=1)
        if uncovered.any():
            raise DesignError(
                f"The estimation domain {names[partition[uncovered.argmax()]]} is not a union of "
                "planned domains, so its sample size would vary. Plan its column too."
            )
    return Domains(names, cells, of_unit[np.unique(cells, return_index=True)[1]])


def _number_domains(partitions: Partitions, role: str, count: int) -> tuple[tuple[str, ...], Ints]:
    """Return the names of all domains, and the (N, P) domains of the units."""
    import pandas as pd

    if not partitions:
        raise DesignError(f"Give at least one column of {role} domains.")
    names: list[str] = []
    columns = []
    for column, labels in partitions.items():
        if np.shape(labels) != (count,):
            raise DesignError(f"The column {column} must have a label for each of {count} units.")
        raw_labels = np.asarray(labels)
        if pd.isna(raw_labels).any():
            raise DesignError(f"The column {column} has a missing label; give every unit a domain.")
        texts, codes = np.unique(raw_labels.astype(str), return_inverse=True)
        # Whole numbers come in their natural order: 2 before 10.
        order = np.argsort(np.strings.str_len(texts) * np.strings.isdigit(texts), kind="stable")
        columns.append(len(names) + np.argsort(order)[codes])
        names += [f"{column}={text}" for text in texts[order]]
    return tuple(names), np.column_stack(columns)
