"""A message's descriptors as a tree, which says what each of its numbers is."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dacycler.api import Array, Integers

_INCREMENTS = {*range(4011, 4017), 4065, 4066, 5011, 5012, 6011, 6012, 7005}
_SINCE_THE_START = {309030, 340013}
"""These sequences count each time increment from the report's time, and not from the last."""
_QUALITY = {222000, 223000, 224000, 225000, 232000, 262000}
_OPTIONAL, _REPETITIONS = 31000, (31011, 31012)
_NO_ELEMENT, _SIGNIFICANCE = -1, 31021


class MismatchError(Exception):
    """A message's numbers do not fit its descriptors."""


class Kind(NamedTuple):
    """An entry of table B."""

    code: int
    """The descriptor as a number, such as 12101 for 0 12 101."""
    key: str
    unit: str

    @property
    def is_text(self) -> bool:
        return self.unit.upper().startswith(("CCITT", "CHARACTER"))

    @property
    def is_measurement(self) -> bool:
        return 10000 <= self.code < 31000 and not self.is_text and "table" not in self.unit.lower()


class Layout(NamedTuple):
    """The elements of one subset. Each array has an entry for each element."""

    source: Integers
    """Where each element's value is among the subset's numbers."""
    kind: Integers
    group: Integers
    """The turn of the innermost replication that each element is in, or 0 outside any."""
    length: int
    """How many numbers the subset has."""
    significance: Integers | None
    """Where the number is that says what its associated field means, or -1 if it has no field.

    The field itself comes just before its value. This is None if no element has one.
    """


@dataclass
class _Run:
    """Consecutive numbers. Those that are no elements of the report are passed over."""

    length: int = 0
    offsets: list[int] = field(default_factory=list)
    kinds: list[int] = field(default_factory=list)
    associated: list[tuple[int, bool]] = field(default_factory=list)
    """The offsets of values that have an associated field, and with True of its significance."""


@dataclass
class _Replication:
    bodies: "list[list[_Run | _Replication]]"
    """The body of each turn, or the only one if the replication is delayed."""
    factor: int | None
    """The descriptor of the count, if the replication is delayed."""
    increments: int
    """How many of the elements before it apply anew at each turn (regulation 94.5.3.8)."""


class Template:
    """The expanded descriptors of all messages that share them and their tables.

    `sequence` gives an entry of table D, and `number` gives the number of a descriptor's Kind.
    Operators, associated fields, replication factors and whatever follows a quality operator take
    up numbers, as they do in ecCodes' `numericValues`, but are no elements.
    """

    def __init__(
        self,
        descriptors: Sequence[int],
        sequence: Callable[[int], list[int]],
        number: Callable[[int, int], int],
    ) -> None:
        self._sequence, self._number = sequence, number
        self._associated = self._redefining = self._quality = self._event = self._delayed = False
        self._increments: list[int] = []
        """The classes of the increments that directly precede the next descriptor."""
        self._tree: list[_Run | _Replication] = []
        self._expand(descriptors, self._tree, False)
        self._fixed = None if self._delayed else self._unroll(np.empty(0))

    def layout(self, numbers: Array) -> Layout:
        """The layout of the subset that these numbers start with."""
        return self._fixed or self._unroll(numbers)

    def _expand(self, codes: Sequence[int], nodes: list[_Run | _Replication], since: bool) -> None:
        remaining = iter(codes)
        for code in remaining:
            if code >= 300000:
                self._expand(self._sequence(code), nodes, since or code in _SINCE_THE_START)
            elif code >= 200000:
                self._operate(code, nodes)
            elif code >= 100000:
                nodes.append(self._replication(code, remaining, since))
            elif not self._redefining:
                self._element(code, nodes, since)

    def _element(self, code: int, nodes: list[_Run | _Replication], since: bool) -> None:
        counting = code // 1000 == 31
        if self._associated and not counting:
            _append(nodes, _NO_ELEMENT)
        if counting or self._quality or self._event:
            run = _append(nodes, _NO_ELEMENT)
            if code == _SIGNIFICANCE:
                run.associated.append((run.length - 1, True))
            return
        meant = 4086 if since and code in (4015, 4016) else code
        run = _append(nodes, self._number(code, meant))
        if self._associated:
            run.associated.append((run.length - 1, False))
        # Of two increments of one coordinate, the first sets the start and the second is the step.
        if meant not in _INCREMENTS or meant // 1000 in self._increments:
            self._increments = []
        if meant in _INCREMENTS:
            self._increments.append(meant // 1000)

    def _replication(self, code: int, remaining: Iterator[int], since: bool) -> _Replication:
        span, turns = divmod(code - 100000, 1000)
        factor = None if turns else next(remaining, 0)
        codes = [next(remaining, 0) for _ in range(span)]
        if 0 in codes or (factor is not None and factor // 1000 != 31):
            raise MismatchError(f"the replication {code} lacks its descriptors")
        increments, self._increments = len(self._increments), []
        self._delayed |= not turns
        bodies: list[list[_Run | _Replication]] = [[] for _ in range(turns or 1)]
        for body in bodies:
            self._expand(codes, body, since)
            self._increments = []
        return _Replication(bodies, factor, increments)

    def _operate(self, code: int, nodes: list[_Run | _Replication]) -> None:
        operator, operand = divmod(code - 200000, 1000)
        if operator == 3:
            self._redefining = operand not in (0, 255)
        elif operator == 4:
            self._associated = operand > 0
        elif operator == 5 or operator > 21:
            _append(nodes, _NO_ELEMENT)
        if code in _QUALITY or code == 235000:
            self._quality = code != 235000
        elif operator in (41, 42, 43):
            self._event = operand == 0

    def _unroll(self, numbers: Array) -> Layout:
        source: list[int] = []
        kind: list[int] = []
        group: list[int] = []
        meanings: dict[int, int] = {}
        place, turns, significance = 0, 0, -1

        def walk(nodes: list[_Run | _Replication], turn: int) -> None:
            nonlocal place, turns, significance
            for node in nodes:
                if isinstance(node, _Run):
                    source.extend([place + offset for offset in node.offsets])
                    kind.extend(node.kinds)
                    group.extend([turn] * len(node.kinds))
                    for offset, defines in node.associated:
                        significance = place + offset if defines else significance
                        meanings[place + offset] = significance
                    place += node.length
                    continue
                bodies = node.bodies
                if node.factor is not None:
                    bodies = bodies * _count(numbers, place, node.factor)
                    place += 1
                first = len(source) - node.increments
                increments = source[first:], kind[first:]
                del source[first:], kind[first:], group[first:]
                for body in bodies:
                    turns += 1
                    inner = turn if node.factor == _OPTIONAL else turns
                    source.extend(increments[0])
                    kind.extend(increments[1])
                    group.extend([inner] * node.increments)
                    walk(body, inner)

        walk(self._tree, 0)
        arrays = np.array([source, kind, group], np.int64)
        meant = np.array([meanings.get(at, -1) for at in source], np.int64) if meanings else None
        return Layout(arrays[0], arrays[1], arrays[2], place, meant)


def _append(nodes: list[_Run | _Replication], kind: int) -> _Run:
    if not nodes or not isinstance(run := nodes[-1], _Run):
        nodes.append(run := _Run())
    if kind != _NO_ELEMENT:
        run.offsets.append(run.length)
        run.kinds.append(kind)
    run.length += 1
    return run


def _count(numbers: Array, place: int, factor: int) -> int:
    if place >= len(numbers) or not 0 <= numbers[place] < 2**16:
        raise MismatchError("a replication has no count")
    if factor in _REPETITIONS and numbers[place] > 1:
        raise MismatchError("it is run-length encoded, which ecCodes does not decode")
    return int(numbers[place])
