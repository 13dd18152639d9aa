"""WMO BUFR reports of stations, ships, buoys, soundings and aircraft.

ecCodes decodes the numbers. What they mean is found here, from their descriptors and the scope
that the WMO's regulations give those.
"""

import re
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np

from dacycler.api import (
    Contents,
    FileReader,
    InputError,
    Observations,
    Request,
    assumed,
    suggest,
    understood,
    warn,
)
from dacycler_plugins.readers.bufr.elements import Elements
from dacycler_plugins.readers.bufr.messages import NO_TABLES, Messages
from dacycler_plugins.readers.bufr.reports import ALIKE, COMPONENTS, Findings, Reports
from dacycler_plugins.readers.quantities import BUFR, of_bufr

_VERTICAL = ("pressure_Pa", "height_m", "depth_m", "elevation", "sensor_height")
_TYPICAL = ("typicalTime", "typicalDate")
_UNDERSTOOD = {
    "standard atmosphere": "a pressure altitude gives the pressure of the ICAO standard atmosphere",
    "geopotential": "the height of a level is its geopotential height",
    "associated field": "the quality is the flag in a value's associated field",
    "other associated field": "some associated fields are no flags, and are not read",
}


class Bufr(FileReader, name="bufr"):
    """Reads BUFR. Select an ecCodes key, eastwardWind or northwardWind. Needs the bufr extra."""

    shares_files: ClassVar[bool] = True

    @classmethod
    def recognises(cls, path: Path, head: bytes) -> int:
        start = head.find(b"BUFR", 0, 200)  # A bulletin's heading may come first.
        return 3 * (start >= 0 and head[start + 7 : start + 8] in (b"\2", b"\3", b"\4"))

    def read(self, path: Path, request: Request | None) -> Contents:
        if request is None:
            return self._read(path, None, None)[0]
        contents, held = self._read(path, request, self._asked(request))
        if contents.variables:
            return contents
        chosen = self.choose(held, request, path)
        return self._read(path, request, chosen[0])[0] if chosen else contents

    def quantity_named(self, name: str) -> str | None:
        return of_bufr(name)

    def reads_the_surface(self, select: str | None) -> bool:
        return (select or "").endswith(("At2M", "At10M"))

    def _asked(self, request: Request) -> str:
        """Name the key that a stream asks for: by select, or by its quantity or its variable."""
        name = request.variable.name
        keys = (key for key, quantity in BUFR.items() if quantity == name)
        return request.select or self.columns.get("value") or next(keys, name)

    def _wish(self, request: Request | None, name: str | None) -> "_Wish":
        return _Wish(name, self.wanted(request), tuple(self.where), self.columns.get("station"))

    def _read(
        self, path: Path, request: Request | None, name: str | None
    ) -> tuple[Contents, list[str]]:
        """Read one variable or all, and list the names of all that the file has values of."""
        if (time := self.columns.get("time")) not in (None, *_TYPICAL):
            raise InputError(
                f"{path}: reader.columns.time is {time}. It can only be typicalTime, for the time "
                "in each message's header. Leave it out for the times of the reports."
            )
        wish, typical = self._wish(request, name), bool(time)
        _, wanted, _, station = wish
        others = request.files.readers() if request and request.files else []
        wishes = [r._wish(asked, r._asked(asked)) for r, asked in others if isinstance(r, Bufr)]
        if request and wish in wishes:
            decoded = request.once(path, typical, partial(_decode, path, typical, wishes))
        else:
            decoded = _decode(path, typical, [wish])
        messages, held, keys, dated, gathered = decoded
        parts, findings = gathered[wish]
        if station and keys and station not in keys:
            raise InputError(
                f"{path}: it has no {station} for reader.columns.station. "
                f"{suggest(station, sorted(filter(None, keys)))}"
            )
        variables = {key: _join(path, key, found, wanted) for key, found in parts.items() if found}
        if name and not variables and findings.left_out:
            warn(path, f"none of its {name} is an observation.")
            variables[name] = Observations.none(("lat", "lon"))
        if variables:
            self._say(path, request, messages, findings, variables)
        units = dict.fromkeys(variables, _units(findings))
        return Contents(variables, units=units, timeless=bool(variables) and not dated), [*held]

    def _say(
        self,
        path: Path,
        request: Request | None,
        messages: Messages,
        findings: Findings,
        variables: dict[str, Observations],
    ) -> None:
        for rule in sorted(findings.rules & _UNDERSTOOD.keys()):
            understood(path, _UNDERSTOOD[rule])
        for (what, key), counts in findings.left_out.items():
            remedy = f". To read those instead, choose their {key} in reader.where" if key else ""
            understood(path, f"some {', '.join(counts)} are {what}, and are left out{remedy}")
        if messages.unknown:
            lost = f"{messages.unknown} of {messages.count} messages are skipped"
            warn(path, f"{lost}: {NO_TABLES}.")
        if findings.codes:
            lost = ", ".join(f"{count} {key}" for key, count in findings.codes.items())
            warn(path, f"codes, as for a variable wind or a trace of rain, are no values: {lost}.")
        if findings.undirected:
            lost = f"{findings.undirected} wind(s) have no components"
            warn(path, f"{lost}, since their direction is variable or missing.")
        if "displacement" in findings.rules:
            assumed(
                path,
                "where a report repeats a measurement, the timePeriod before each is its distance "
                "from the report's time. To read only some, choose a timePeriod in reader.where.",
            )
        if "elevation code" in findings.rules:
            warn(path, "some elevations are codes, such as 9999, and are taken as missing.")
        for column, units in findings.units.items():
            if len(units) > 1:
                warn(path, f"{column} is given as it is, in {' and '.join(sorted(units))}.")
        if request is None:
            return

        axis = request.variable.vertical
        used = {*self.wanted(request), axis.measure.column if axis and axis.measure else None}
        if "altitude for height" in findings.rules and used & {"height_m", "depth_m"}:
            assumed(
                path,
                "an aircraft's pressure altitude is its height, which may be wrong by hundreds of "
                "metres. A model with pressure levels avoids that.",
            )
        if "layer" in findings.rules and axis:
            assumed(path, "the value of a layer is that at its middle.")
        for name, reports in variables.items():
            grounded = np.any(reports.extra.get("sensor_height", 1) < 1)
            if grounded and "sensor_height" not in self.where:
                warn(
                    path,
                    f"some {name} are from sensors at the ground. To leave them out, set "
                    "reader.where to {sensor_height: {min: 1}}.",
                )


class _Wish(NamedTuple):
    """What one stream wants of a file."""

    name: str | None
    """The key, or None for all."""
    wanted: tuple[str, ...]
    chosen: tuple[str, ...]
    station: str | None


class _Decoded(NamedTuple):
    """What one pass through a file has found."""

    messages: Messages
    held: dict[str, None]
    """The keys of the measurements that have values."""
    keys: set[str]
    dated: bool
    gathered: dict[_Wish, tuple[defaultdict[str, list[Observations]], Findings]]


def _decode(path: Path, typical: bool, wishes: list[_Wish]) -> _Decoded:
    """Decode each message once, and take from it what each stream wants."""
    messages, dated = Messages(path, typical), typical
    found = _Decoded(
        messages, {}, set(), False, {w: (defaultdict(list), Findings()) for w in wishes}
    )
    for elements in messages.batches():
        present = _present(elements)
        found.held.update(dict.fromkeys(present))
        found.keys.update(kind.key for kind in elements.kinds)
        dated |= not np.isnan(elements.value[elements.find(4001)]).all()
        for (name, wanted, chosen, station), (parts, findings) in found.gathered.items():
            reports = Reports(elements, wanted, chosen, station, findings)
            if name is None:
                for key in present:
                    parts[key] += reports.of(key)
            elif name in COMPONENTS:
                parts[name] += reports.component(name)
            else:
                for key in dict.fromkeys((name, ALIKE.get(name, name))):
                    parts[name] += reports.of(key)
    return found._replace(dated=dated)


def _present(elements: Elements) -> list[str]:
    """The keys of the measurements that have any value, in the order of their first."""
    kinds = elements.kind[~np.isnan(elements.value)]
    first = np.full(len(elements.kinds), len(kinds))
    first[kinds[::-1]] = np.arange(len(kinds))[::-1]
    found = (elements.kinds[n] for n in np.argsort(first) if first[n] < len(kinds))
    return list(dict.fromkeys(kind.key for kind in found if kind.is_measurement))


def _units(findings: Findings) -> dict[str, str]:
    """The units of the further columns that have one unit, and are no codes or counts."""
    units = {column: min(found) for column, found in findings.units.items() if len(found) == 1}
    return {
        column: "m" if unit == "gpm" else unit
        for column, unit in units.items()
        if not re.search("table|numeric", unit.lower())
    }


def _join(path: Path, key: str, parts: list[Observations], wanted: tuple[str, ...]) -> Observations:
    """Join parts in the first one's units, dropping empty vertical columns that are not wanted."""
    units, fitting = parts[0].units, []
    for part in parts:
        try:
            fitting.append(part.converted(units))
        except ValueError:
            warn(
                path, f"{len(part)} {key} are skipped, since they are in {part.units}, not {units}."
            )
    reports = Observations.join(fitting)
    extra = {
        name: column
        for name, column in reports.extra.items()
        if name in wanted or name not in _VERTICAL or not np.isnan(column).all()
    }
    return replace(reports, extra=extra)
