"""The elements of many subsets, end to end, and the ways to find those that go with a value."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Literal

import numpy as np

from dacycler.api import Array, Integers, Mask
from dacycler_plugins.readers.bufr.template import Kind

NONE = -1
"""The index of an element that is absent. Every array ends with an entry for it."""
_SECONDS = {"a": 31_557_600, "mon": 2_629_800, "d": 86400, "h": 3600, "min": 60, "s": 1}
_MOST_GROUPS = 2**32
_SIDES: tuple[Literal["left", "right"], ...] = ("left", "right")


class Elements:
    """Elements in the order of their messages. `rows` are always indices of some of them."""

    def __init__(
        self,
        kinds: Sequence[Kind],
        kind: Integers,
        value: Array,
        group: Integers,
        sizes: Integers,
        headers: Integers,
        texts: Sequence[str],
    ) -> None:
        """`kind`, `value` and `group` are by element, and `sizes` and `headers` by subset.

        A header is the category, and may go on with the typical year to second.
        """
        self.kinds = [*kinds, Kind(NONE, "", "")]
        self.kind = np.append(kind, len(kinds))
        self.code = np.array([entry.code for entry in self.kinds])[self.kind]
        self.value = np.append(value, np.nan)
        """The values, NaN if missing. A text's value is its index in `texts`."""
        self.subset = np.append(np.repeat(np.arange(len(sizes)), sizes), len(sizes))
        self.group = self.subset * _MOST_GROUPS + np.append(group, 0)
        """A number shared by the elements of one turn of a replication, or a subset outside any."""
        self.category = np.append(headers[:, 0], NONE)
        """By subset: its message's entry of table A."""
        self.typical = headers[:, 1:]
        """By subset: the year to the second in its message's header, if they were read."""
        self.texts = texts
        self.associated: Array | None = None
        """(2, element): the associated field and its significance, if any element has one."""
        self._found: dict[tuple[str | int, ...], Integers] = {}

    def find(self, *names: str | int) -> Integers:
        """The elements that have any of these keys or descriptors."""
        if names not in self._found:
            self._found[names] = self.such(lambda kind: kind.key in names or kind.code in names)
        return self._found[names]

    def such(self, test: Callable[[Kind], bool]) -> Integers:
        """The elements whose kind passes a test."""
        passed = np.array([*map(test, self.kinds[:-1]), False])
        return np.flatnonzero(passed[self.kind]) if passed.any() else np.empty(0, np.int64)

    def count(self, found: Integers, rows: Integers) -> Integers:
        """For each row, how many of the found elements its subset has."""
        counts = np.bincount(self.subset[found], minlength=len(self.category))
        return np.asarray(counts[self.subset[rows]])

    def latest(self, found: Integers, rows: Integers) -> Integers:
        """For each row, the last found element of its subset that is not after it.

        That is the one in force, since a coordinate holds until it is given anew or set to
        missing (regulation 94.5.3.3).
        """
        last = np.append(found, NONE)[np.searchsorted(found, rows, "right") - 1]
        return np.where(self.subset[last] == self.subset[rows], last, NONE)

    def following(self, found: Integers, rows: Integers) -> Integers:
        """For each row, the first found element of its subset that is not before it."""
        first = np.append(found, NONE)[np.searchsorted(found, rows)]
        return np.where(self.subset[first] == self.subset[rows], first, NONE)

    def holding(self, found: Integers, rows: Integers) -> Integers:
        """For each row, the found element in force, or else the only one in its subset."""
        last = self.latest(found, rows)
        if not len(found) or (last != NONE).all():
            return last
        only = (last == NONE) & (self.count(found, rows) == 1)
        return np.where(only, self.following(found, rows), last)

    def partners(
        self, found: Integers, rows: Integers, cell: Integers, shared: bool = False
    ) -> Integers:
        """For each row, the found element that goes with it in its cell, whichever comes first.

        `rows` are all the elements of one key, and `cell` is by element. In a cell with as many
        of the one as of the other, they are paired in order. Otherwise only neighbours are, unless
        a cell's only found element may be `shared`.
        """
        found = found[np.argsort(cell[found], kind="stable")]
        order = np.argsort(cell[rows], kind="stable")
        cells = cell[rows[order]]
        first, last = (np.searchsorted(cell[found], cells, side) for side in _SIDES)
        start, end = (np.searchsorted(cells, cells, side) for side in _SIDES)
        only = shared & (last - first == 1)
        index = first + np.where(only, 0, np.arange(len(rows)) - start)
        paired = np.append(found, NONE)[np.where(index < last, index, NONE)]
        sure = only | (last - first == end - start) | (np.abs(paired - rows[order]) == 1)
        partner = np.empty_like(rows)
        partner[order] = np.where(sure, paired, NONE)
        return partner

    def cells(self, starts: Integers) -> Integers:
        """By element, a number that rises at each of these elements and with each subset."""
        steps = np.zeros(len(self.kind), np.int64)
        steps[starts] = 1
        return np.asarray(steps.cumsum() + self.subset)

    def total(self, found: Integers, steps: Array, since: Integers, rows: Integers) -> Array:
        """For each row, the sum of the steps of the found increments after another element."""
        sums = np.append(0, np.nan_to_num(steps).cumsum())
        start, end = np.searchsorted(found, since), np.searchsorted(found, rows)
        unknown = np.append(0, np.isnan(steps).cumsum())
        total = np.where(unknown[end] > unknown[start], np.nan, sums[end] - sums[start])
        return np.where(since == NONE, 0, total.round(7))

    def seconds(self, rows: Integers) -> Array:
        """The values of periods or increments of time, in seconds."""
        scales = np.array([_SECONDS.get(kind.unit, np.nan) for kind in self.kinds])
        return np.asarray(self.value[rows] * scales[self.kind[rows]])

    def words(self, rows: Integers) -> list[str]:
        """Values as text, which is empty for those that are missing."""
        return [
            "" if value != value else self.texts[int(value)] if text else f"{value:.12g}"
            for value, text in zip(
                self.value[rows].tolist(), self._textual[self.kind[rows]].tolist(), strict=True
            )
        ]

    def is_replicated(self, rows: Integers) -> Mask:
        return np.asarray(self.group[rows] % _MOST_GROUPS > 0)

    def are_together(self, first: Integers, second: Integers) -> Mask:
        """Whether no measurement lies between two elements, and one turn holds both."""
        same = (self.group[first] == self.group[second]) & (first != NONE)
        return np.asarray(same & (self._measured[first + 1] == self._measured[second]))

    @cached_property
    def _measured(self) -> Integers:
        """By element, how many measurements come before it. Flags of quality are not counted."""
        measured = (self.code >= 10000) & ~np.isin(self.code // 1000, (25, 33, 35))
        return np.append(0, measured.cumsum())

    @cached_property
    def _textual(self) -> Mask:
        return np.array([kind.is_text for kind in self.kinds])
