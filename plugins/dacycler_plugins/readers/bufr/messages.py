"""Has ecCodes decode a file's messages, and puts their elements end to end.

Each message gives all its numbers in one array. That is many times faster than asking for its
keys, and unlike the keys it leaves the operators in their places.
"""

import contextlib
import functools
import io
import itertools
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from dacycler.api import Array, InputError, Integers, explaining, open_bytes
from dacycler_plugins.readers.bufr.elements import Elements
from dacycler_plugins.readers.bufr.template import Kind, Layout, MismatchError, Template

_LOCK = threading.Lock()
_BATCH = 500_000
"""About how many elements are interpreted at once."""
_TABLES = (
    *("masterTableNumber", "masterTablesVersionNumber", "localTablesVersionNumber"),
    *("bufrHeaderCentre", "bufrHeaderSubCentre"),
)
_TABLE_MESSAGES = 11
"""The category of messages that hold tables, and no reports."""
_UNKNOWN = Kind(63255, "", "")
NO_TABLES = (
    "ecCodes lacks the tables for their descriptors. Get the local tables from the file's maker, "
    "and name their folder in ECCODES_EXTRA_DEFINITION_PATH"
)


class Messages:
    """The messages of a file."""

    def __init__(self, path: Path, typical: bool = False) -> None:
        """With `typical`, the time in each message's header is read too."""
        self.path, self._typical = path, typical
        self.count = 0
        self.unknown = 0
        """How many messages were skipped, because their descriptors are not in ecCodes' tables."""
        self._templates: dict[tuple[int, ...], Template | None] = {}
        self._kinds: dict[Kind, int] = {}
        self._keys: list[str] = []
        self._textual = np.empty(0, bool)
        self._texts: list[str] = []
        self._subsets: list[tuple[Layout, Array, Array | None, tuple[int, ...]]] = []

    def batches(self) -> Iterator[Elements]:
        """The elements of some whole messages at a time. Raise InputError for a damaged file."""
        found = False
        with explaining(self.path), self._library() as eccodes, _unzipped(self.path) as file:
            while True:
                with _LOCK:
                    size = 0
                    while size < _BATCH and (more := self._next(eccodes, file)) is not None:
                        size += more
                if not size:
                    break
                found = True
                yield self._take()
            file.seek(0)
            empty = not file.read(1)
        if not found and self.unknown:
            raise InputError(f"{self.path}: its messages cannot be read: {NO_TABLES}.")
        if not self.count and not empty:
            raise InputError(f"{self.path}: it holds no BUFR report.")

    @contextlib.contextmanager
    def _library(self) -> Iterator[Any]:
        try:
            import eccodes
        except (ImportError, RuntimeError) as error:
            raise InputError(
                f'{self.path}: BUFR needs pip install "dacycler[bufr]" ({error}).'
            ) from None
        try:
            yield eccodes
        except (eccodes.CodesInternalError, MismatchError) as error:
            raise InputError(
                f"{self.path}: it is truncated, or cannot be read as BUFR, at message "
                f"{self.count + 1}: {error}."
            ) from None

    def _next(self, eccodes: Any, file: IO[bytes]) -> int | None:
        """Decode a message, and tell how many elements it has. None is for the end of the file."""
        if (message := eccodes.codes_bufr_new_from_file(file)) is None:
            return None
        try:
            size = self._decode(eccodes, message)
        finally:
            eccodes.codes_release(message)
        self.count += 1
        return size

    def _decode(self, eccodes: Any, message: Any) -> int:
        category = eccodes.codes_get_long(message, "dataCategory")
        subsets = eccodes.codes_get_long(message, "numberOfSubsets")
        if category == _TABLE_MESSAGES or not subsets:
            return 0
        if (template := self._template(eccodes, message)) is None:
            self.unknown += 1
            return 0
        eccodes.codes_set_long(message, "skipExtraKeyAttributes", 1)
        eccodes.codes_set_long(message, "unpack", 1)
        numbers = eccodes.codes_get_double_array(message, "numericValues")
        numbers[numbers == eccodes.CODES_MISSING_DOUBLE] = np.nan
        compressed = subsets > 1 and eccodes.codes_get_long(message, "compressedData")
        blocks = _split(template, numbers, subsets, compressed)
        header, texts = (category, *_typical_time(eccodes, message, self._typical)), None
        for layout, values, fields in blocks:
            columns = self._textual[layout.kind].nonzero()[0]
            if len(blocks) == 1:
                self._read_texts_by_key(eccodes, message, layout.kind[columns], columns, values)
            elif len(columns):
                texts = texts or eccodes.codes_get_string_array(message, "stringValues")
                for column in columns:  # ecCodes' number is 1000 times the text's, plus its width.
                    values[0, column] = self._text(texts[int(values[0, column]) // 1000 - 1])
            self._subsets.append((layout, values, fields, header))
        return sum(values.size for _, values, _ in blocks)

    def _read_texts_by_key(
        self, eccodes: Any, message: Any, kinds: Integers, columns: Integers, values: Array
    ) -> None:
        """Read texts by key, which is faster for one subset and the only way if compressed."""
        ranks: dict[str, int] = {}
        for kind, column in zip(kinds.tolist(), columns.tolist(), strict=True):
            key = self._keys[kind]
            ranks[key] = ranks.get(key, 0) + 1
            if len(values) == 1:
                values[0, column] = self._text(
                    eccodes.codes_get_string(message, f"#{ranks[key]}#{key}")
                )
            else:
                texts = eccodes.codes_get_string_array(message, f"#{ranks[key]}#{key}")
                values[:, column] = [self._text(text) for text in texts]

    def _text(self, text: str) -> float:
        """The number that stands for a text, or NaN for a missing one."""
        if not (text := text.strip().strip("\ufffd\0").strip()):
            return np.nan
        self._texts.append(text)
        return len(self._texts) - 1

    def _template(self, eccodes: Any, message: Any) -> Template | None:
        descriptors = eccodes.codes_get_long_array(message, "unexpandedDescriptors").tolist()
        name = (*[eccodes.codes_get_long(message, key) for key in _TABLES], *descriptors)
        if name not in self._templates:
            self._templates[name] = self._expand(eccodes, message, descriptors)
            self._keys = [kind.key for kind in self._kinds]
            self._textual = np.array([kind.is_text for kind in self._kinds], bool)
        return self._templates[name]

    def _expand(self, eccodes: Any, message: Any, descriptors: list[int]) -> Template | None:
        try:
            eccodes.codes_get_long_array(message, "expandedCodes")
        except eccodes.CodesInternalError:
            return None

        @functools.cache
        def sequence(code: int) -> list[int]:
            eccodes.codes_set_long(message, "sequences", code)
            return list(eccodes.codes_get_long_array(message, "sequences").tolist())

        table = _table_b(eccodes, message, _elements(descriptors, sequence))

        def number(code: int, meant: int) -> int:
            kind = Kind(meant, *table[code]) if code in table else _UNKNOWN
            return self._kinds.setdefault(kind, len(self._kinds))

        return Template(descriptors, sequence, number)

    def _take(self) -> Elements:
        layouts, blocks, fields, headers = zip(*self._subsets, strict=True)
        repeats = [len(block) for block in blocks]
        every = [layout for layout, n in zip(layouts, repeats, strict=True) for _ in range(n)]
        elements = Elements(
            list(self._kinds),
            np.concatenate([layout.kind for layout in every]),
            np.concatenate([block.ravel() for block in blocks]),
            np.concatenate([layout.group for layout in every]),
            np.array([len(layout.kind) for layout in every]),
            np.repeat(headers, repeats, axis=0),
            self._texts,
        )
        if any(field is not None for field in fields):
            pairs = zip(blocks, fields, strict=True)
            parts = [np.full((2, b.size), np.nan) if field is None else field for b, field in pairs]
            elements.associated = np.concatenate([*parts, np.full((2, 1), np.nan)], axis=1)
        self._subsets, self._texts = [], []
        return elements


def _typical_time(eccodes: Any, message: Any, wanted: bool) -> list[int]:
    """The year to the second of a message's header, or nothing unless it is wanted."""
    if not wanted:
        return []
    date, time = (int(eccodes.codes_get_string(message, f"typical{k}")) for k in ("Date", "Time"))
    return [part for n in (date, time) for part in (n // 10000, n // 100 % 100, n % 100)]


def _elements(codes: list[int], sequence: Callable[[int], list[int]]) -> dict[int, list[int]]:
    """The element descriptors among some, each after the operator that gives its width, if any."""
    found: dict[int, list[int]] = {}
    for before, code in itertools.pairwise([0, *codes]):
        if code >= 300000:
            found |= _elements(sequence(code), sequence)
        elif code < 100000 and code // 1000 != 31:
            found[code] = [before, code] if before // 1000 == 206 else [code]
    return found


def _table_b(
    eccodes: Any, message: Any, elements: dict[int, list[int]]
) -> dict[int, tuple[str, str]]:
    """The key and the unit of each descriptor that is in a message's tables.

    They are read from a blank message that has each once. ecCodes' `expandedAbbreviations` would
    give them too, but it keeps 40 MB for every version of the tables.
    """
    table: dict[int, tuple[str, str]] = {}
    if not elements:
        return table
    blank = eccodes.codes_clone(message)
    try:
        eccodes.codes_set_long(blank, "numberOfSubsets", 1)
        eccodes.codes_set_long(blank, "compressedData", 0)
        descriptors = [*itertools.chain.from_iterable(elements.values())]
        eccodes.codes_set_long_array(blank, "unexpandedDescriptors", descriptors)
        keys = eccodes.codes_bufr_keys_iterator_new(blank)
        while eccodes.codes_bufr_keys_iterator_next(keys):
            ranked = eccodes.codes_bufr_keys_iterator_get_name(keys)
            key = ranked.rpartition("#")[2]
            if ranked.startswith("#") and "->" not in key and key != "unknown":
                code = int(eccodes.codes_get_string(blank, f"{ranked}->code"))
                table[code] = key, eccodes.codes_get_string(blank, f"{ranked}->units")
        eccodes.codes_bufr_keys_iterator_delete(keys)
    finally:
        eccodes.codes_release(blank)
    return table


def _split(
    template: Template, numbers: Array, subsets: int, compressed: bool
) -> list[tuple[Layout, Array, Array | None]]:
    """Each layout of a message, with the values (subset, element) of the subsets that have it.

    Their associated fields and the significances of those come third, if there are any.
    """
    blocks, rows, start = [], subsets if compressed else 1, 0
    for _ in range(subsets // rows):
        layout = template.layout(numbers[start:])
        if (end := start + rows * layout.length) > len(numbers):
            raise MismatchError("it has fewer numbers than its descriptors ask for")
        table, fields = numbers[start:end].reshape(rows, -1), None
        if (meant := layout.significance) is not None:
            both = np.stack([table[:, layout.source - 1], table[:, meant]])
            fields = np.where(meant < 0, np.nan, both).reshape(2, -1)
        blocks.append((layout, table[:, layout.source], fields))
        start = end
    if start < len(numbers):
        raise MismatchError("it has more numbers than its descriptors ask for")
    return blocks


@contextlib.contextmanager
def _unzipped(path: Path) -> Iterator[IO[bytes]]:
    """A real file, since ecCodes reads from the operating system's descriptor."""
    with open_bytes(path) as file:
        if isinstance(file, io.BufferedReader):
            yield file
            return
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(file, copy)
            copy.seek(0)
            with open(copy.fileno(), "rb", closefd=False) as reading:
                yield reading
