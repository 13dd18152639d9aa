"""DART's observation sequences, as text and in Fortran's binary records."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import BinaryIO, ClassVar, cast

import numpy as np
from pydantic import PrivateAttr

from dacycler.api import (
    HOUR,
    NO_TIME,
    SECOND,
    Array,
    Calendar,
    Contents,
    FileReader,
    InputError,
    Observations,
    Request,
    Source,
    assumed,
    explaining,
    open_bytes,
    understood,
)
from dacycler_plugins.readers.quantities import of_dart

_MISSING = -888888.0
_VERTICAL = {-1: "elevation", 1: "level", 2: "pressure_Pa", 3: "height_m"}
_QC = re.compile("qc|quality control", re.IGNORECASE)
_Row = tuple[float, ...]
"""Some copies and flags; type, seconds, days and variance; then up to four numbers of location."""


class Dart(FileReader, name="dart"):
    """DART's obs_seq files, ASCII or binary. They have no units, so give the stream's."""

    _types_read: list[str] = PrivateAttr(default_factory=list)

    shares_files: ClassVar[bool] = True

    def quantity_named(self, name: str) -> str | None:
        return of_dart(name)

    def quantity_read(self, select: str | None, name: str | None) -> str | None:
        """A type says what its copies are, whichever of them is the value."""
        return of_dart(select) if select else super().quantity_read(select, name)

    def reads_the_surface(self, select: str | None) -> bool:
        return bool(re.search("_SFC_|^METAR_|_METER", (select or "").upper()))

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> int:
        return 3 * (b"obs_sequence" in head[:100])

    def open(self, request: Request) -> Source:
        """The archive keeps the name of the type, so that an export gives it back."""
        for role in self.columns.keys() & {"time", "station"}:
            raise self.fault(
                f"DART has no choice of {role}. reader.constants can set it.", "columns"
            )
        source = super().open(request)
        name = next(iter(self._types_read), (request.select or "").upper())
        return replace(source, attrs={"dart_type": name} if name else {})

    def read(self, path: Path, request: Request | None) -> Contents:
        wanted = self.wanted(request)
        header, rows = (
            _load(path, wanted)
            if request is None
            else request.once(path, wanted, partial(_load, path, wanted))
        )
        value, quality, *further, kind, seconds, days, variance = rows.T[:-4]
        dated = (days >= 0) & (days < 3e6) & (np.abs(seconds) < 1e9)
        whole = (np.where(dated, count, 0).astype(np.int64) for count in (days, seconds))
        time = Calendar().midnight(1601, 1, 1) + next(whole) * 24 * HOUR + next(whole) * SECOND
        as_they_are = "height_m" in self.columns.values()
        position, extra = _placed(list(rows.T[-4:]), None if as_they_are else request)
        extra |= dict(zip(header.further, further, strict=True))
        if header.quality is not None:
            extra |= {"quality": quality, "suspect": 1.0 * (quality > 3)}
        self._explain(header, path, request)
        error = np.sqrt(np.where(variance >= 0, variance, np.nan))
        time, station = np.where(dated, time, NO_TIME), np.full(len(rows), "")
        reports, kind = Observations(time, station, position, value, error, extra), kind.clip(-1)
        types = {
            header.types.get(n, "IDENTITY" if n < 0 else f"TYPE_{n}"): n
            for n in map(int, np.unique(kind))
        }
        chosen = self.choose(types, request, path)
        self._types_read[:] = self._types_read or chosen
        return Contents({name: reports[kind == types[name]] for name in chosen})

    def _explain(self, header: "_Header", path: Path, request: Request | None) -> None:
        if header.value is not None and "value" not in self.columns:
            label = header.labels[header.value]
            if "observation" in label.lower() or header.copies == 1:
                understood(path, f"value is the copy {label}, and the error a variance's root")
            else:
                assumed(path, f"the copy {label} is the value. reader.columns.value decides.")
        if header.quality is not None and "quality" not in self.columns:
            label, heeded = header.labels[header.quality], request and "quality" in request.extras
            text = f"the flag {label} passes up to 3"
            if heeded and not _QC.search(label):
                assumed(path, f"{text}, as NCEP's do. The accept of the filter incoming decides.")
            else:
                understood(path, text)


def _placed(
    location: list[Array], request: Request | None
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Position and further columns. In the sea, a height of either sign is a depth."""
    first, second, vertical, code = location
    if np.isnan(second).all():
        period = request.variable.mesh.axes[0].period if request else 0
        return {"site": np.round(first * period, 6) % period} if period else {"x": first}, {}
    extra = {
        name: np.where(code == n, vertical, np.nan) for n, name in _VERTICAL.items() if n in code
    }
    if "level" in extra:  # DART counts a model's levels from 1.
        extra["level_number"] = extra["level"]
    axis = request.variable.vertical if request else None
    kind = axis.measure.kind if axis and axis.measure else None
    if axis and "height_m" in extra and (kind == "depth" or (kind and np.nanmean(axis.values) < 0)):
        extra["depth_m"] = np.abs(extra.pop("height_m"))
    return {
        "lat": np.degrees(second).clip(-90, 90),
        "lon": np.degrees(first).clip(-360, 360),
    }, extra


@dataclass(frozen=True)
class _Header:
    types: dict[int, str]
    count: int
    labels: list[str]
    """The labels of the copies, then of the flags."""
    copies: int
    asked: tuple[str, ...]
    """Further columns, which may be among the labels."""

    @property
    def further(self) -> dict[str, int]:
        """The index of each asked column among the labels, matching any case, and _ as a space."""
        plain = [label.lower().replace("_", " ") for label in self.labels]
        asked = {name: name.lower().replace("_", " ") for name in self.asked}
        return {name: plain.index(label) for name, label in asked.items() if label in plain}

    @property
    def picked(self) -> tuple[int | None, ...]:
        """The copies and flags that are read."""
        return self.value, self.quality, *self.further.values()

    @property
    def value(self) -> int | None:
        labels = [label.lower() for label in self.labels[: self.copies]]
        return next(
            (n for n, label in enumerate(labels) if "observation" in label), 0 if labels else None
        )

    @property
    def quality(self) -> int | None:
        """The flag that came with the data, as against the one that DART's filter adds."""
        incoming = re.compile(r"(?!dart)(?!.*not initialized)", re.IGNORECASE)
        flags = [n for n in range(self.copies, len(self.labels)) if incoming.match(self.labels[n])]
        return min(flags, key=lambda n: not _QC.search(self.labels[n]), default=None)


def _load(path: Path, asked: tuple[str, ...]) -> tuple[_Header, Array]:
    header, rows = None, []
    with explaining(path), open_bytes(path) as opened:
        head, file = opened.read(100), cast(BinaryIO, opened)
        if b"obs_sequence" not in head:
            raise InputError(f"{path}: it is not a DART file, which starts with obs_sequence.")
        file.seek(0)
        try:
            order = ">" if head.startswith(b"\0") else "<"
            header, found = _binary(file, order, asked) if b"\0" in head[:4] else _text(file, asked)
            width = len(header.picked) + 8
            for row in found:
                rows.append((*row, np.nan, np.nan, np.nan)[:width])
        except (ValueError, IndexError, StopIteration, struct.error) as error:
            part = f"observation {len(rows) + 1}" if header else "its header"
            raise InputError(f"{path}: it is truncated or damaged in {part}. {error}") from None
    if len(rows) != header.count:
        raise InputError(
            f"{path}: it is truncated: it has {len(rows)} of {header.count} observations."
        )
    numbers = np.array(rows).reshape(-1, width)
    numbers[numbers == _MISSING] = np.nan
    numbers[:, -8] = np.nan_to_num(numbers[:, -8], nan=-1)
    return header, numbers


def _text(file: BinaryIO, asked: tuple[str, ...]) -> tuple[_Header, Iterator[_Row]]:
    lines = (line.decode("latin-1").strip() for line in file)
    top = filter(None, lines)
    pairs = [line.split() for line in islice(top, int(next(islice(top, 2, None))))]
    copies, flags, count, _ = map(int, re.findall(r"-?\d+", f"{next(top)} {next(top)}"))
    labels, _ = list(islice(lines, copies + flags)), next(top)
    header = _Header({int(pair[0]): pair[1] for pair in pairs}, count, labels, copies, asked)
    return header, _text_rows(top, header)


def _text_rows(lines: Iterator[str], header: _Header) -> Iterator[_Row]:
    record: list[str] = []
    wanted = header.picked
    for line in lines:
        if line.startswith("OBS") and record:
            yield _text_row(record, wanted)
            record = []
        record.append(line)
    if record:
        yield _text_row(record, wanted)


def _text_row(record: list[str], wanted: tuple[int | None, ...]) -> _Row:
    """What lies between the type and the last two lines depends on the type, and is skipped."""
    start, end = record.index("obdef"), record.index("kind")
    if record[start + 1] not in ("loc3d", "loc1d", "loc2s") or len(record) < end + 4:
        raise ValueError(f"Its location is {record[start + 1]}; loc3d, loc2s and loc1d are read.")
    copies = " ".join(record[1:start]).split()
    seconds, days = map(int, record[-2].replace(",", " ").split())
    values = [np.nan if n is None else _real(copies[n]) for n in wanted]
    location = map(_real, " ".join(record[start + 2 : end]).split())
    return (*values, int(record[end + 1]), seconds, days, _real(record[-1]), *location)


def _real(text: str) -> float:
    """Fortran writes D for E, and leaves out either before an exponent of three digits."""
    try:
        return float(text)
    except ValueError:
        return float(re.sub(r"[dD]|(?<=\d)(?=[+-]\d)", "e", text.strip(",")))


def _records(file: BinaryIO, order: str) -> Iterator[bytes]:
    while marker := file.read(4):
        (length,) = struct.unpack(f"{order}I", marker)
        record = file.read(min(length, 2**24))
        if file.read(4) != marker:
            raise ValueError("A record is cut short.")
        yield record


def _binary(file: BinaryIO, order: str, asked: tuple[str, ...]) -> tuple[_Header, Iterator[_Row]]:
    records, types = _records(file, order), {}
    for record in islice(records, *struct.unpack(f"{order}i", next(islice(records, 2, None)))):
        types[struct.unpack(f"{order}i", record[:4])[0]] = record[4:].decode("latin-1").strip()
    copies, flags, count, _ = struct.unpack(f"{order}4i", next(records))
    labels = [record.decode("latin-1").strip() for record in islice(records, copies + flags)]
    header, _ = _Header(types, count, labels, copies, asked), next(records)
    return header, _binary_rows(records, header, order)


def _binary_rows(records: Iterator[bytes], header: _Header, order: str) -> Iterator[_Row]:
    """An observation ends before the next one's copies, links, location and type."""
    width, wanted = len(header.labels), header.picked
    pending = list(islice(records, width + 3))
    if not pending:
        return
    start = [len(record) for record in pending]
    real = "f" if start[0] == 4 else "d"  # DART may be built in single precision.
    layouts = (real, f"2{real}", f"3{real}i")
    layout = next((form for form in layouts if struct.calcsize(order + form) == start[-2]), "")

    def row(whole: list[bytes]) -> _Row:
        values = [np.nan if n is None else struct.unpack(order + real, whole[n])[0] for n in wanted]
        rest = (("i", width + 2), ("2i", -2), (real, -1), (layout, width + 1))
        return (*values, *(x for form, n in rest for x in struct.unpack(order + form, whole[n])))

    for record in records:
        pending.append(record)
        whole = len(record) == 4 and len(pending) >= 2 * len(start) + 2
        if whole and [len(held) for held in pending[-len(start) :]] == start:
            yield row(pending[: -len(start)])
            pending = pending[-len(start) :]
    if len(pending) >= len(start) + 2:
        yield row(pending)
