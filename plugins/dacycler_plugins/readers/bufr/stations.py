"""The name of the station, ship, buoy or aircraft that each value is from."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from dacycler.api import Integers
from dacycler_plugins.readers.bufr.elements import Elements

_Naming = tuple[tuple[str | int, ...], Callable[..., str]]
"""The keys or descriptors of a name's parts, and the function that joins those that are given."""


def _wmo(block: str, station: str) -> str:
    return f"{block:0>2}{station:0>3}" if block and station else ""


def _joined(*parts: str) -> str:
    return "-".join(parts) if all(parts) else ""


def _national(state: str, number: str) -> str:
    return "" if number == "0" else _joined(state, number)


def _buoy(region: str, area: str, number: str) -> str:
    """The WMO's number of five or seven digits. Some centres put all of it in the last part."""
    if not (number and region and area):
        return number
    prefix = f"{'7' if region == '0' else region}{area}"  # Table 0 01 003 has 0 for Antarctica.
    if len(number) >= 5 and number.startswith(prefix):
        return number
    return prefix + number.zfill(3 if len(number) <= 3 else 5)


def _each(*names: str | int) -> list[_Naming]:
    return [((name,), str) for name in names]


_NAMINGS: list[_Naming] = [
    (("blockNumber", "stationNumber"), _wmo),
    *_each("shipOrMobileLandStationIdentifier", "aircraftRegistrationNumberOrOtherIdentification"),
    *_each("aircraftFlightNumber", "shortStationName", "stationOrSiteName"),
    ((1125, 1126, 1127, 1128), _joined),
    *_each(1087),  # A marine platform's number of seven digits.
    ((1003, 1020, 1005), _buoy),
    *_each(1010, 1110, 1063, 1062),  # A moored buoy, an aircraft's tail, and an aerodrome.
    *_each(1075, 1157, 1156, 1103),  # A tide gauge, a balloon, its flight, and a ship's hull.
    ((1101, 1102), _national),  # A state, and its own number for the station.
    *_each(1019, 1102, 1128, 1051, 1114, 1081),  # Whatever else is left to tell stations apart.
]
"""The ways to name a station. The first that a report has gives its name."""


class Stations:
    """Names by the WMO's identifiers, or by the value of the key that the user chose."""

    def __init__(self, elements: Elements, key: str | None) -> None:
        self._elements, self._key = elements, key
        identifiers = elements.such(lambda kind: kind.code // 1000 == 1)
        # The name can change only where a run of identifiers ends.
        last = (elements.code[identifiers + 1] // 1000 != 1) | (
            elements.subset[identifiers + 1] != elements.subset[identifiers]
        )
        self._ends = identifiers[last]
        self._names = np.array([""] if key else [*self._name(self._ends), ""], str)

    def of(self, rows: Integers) -> NDArray[np.str_]:
        """The names for some elements, which are empty where a report has none."""
        elements = self._elements
        if self._key:
            return np.array(elements.words(elements.holding(elements.find(self._key), rows)), str)
        end = elements.latest(self._ends, rows)
        end = np.where(end < 0, elements.following(self._ends, rows), end)
        return self._names[np.where(end < 0, -1, np.searchsorted(self._ends, end))]

    def _name(self, rows: Integers) -> list[str]:
        elements = self._elements
        names = np.full(len(rows), "", object)
        for search in (elements.latest, elements.holding):
            for parts, join in _NAMINGS:
                nameless = np.flatnonzero(names == "")
                if len(nameless) and len(elements.find(parts[-1])):
                    held = (search(elements.find(part), rows[nameless]) for part in parts)
                    names[nameless] = list(map(join, *map(elements.words, held)))
        return list(names)
