"""Turns the elements of a key into observations, and counts what is lost."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dacycler.api import Array, Integers, Mask, Observations
from dacycler_plugins.readers.bufr import places, values
from dacycler_plugins.readers.bufr.elements import NONE, Elements
from dacycler_plugins.readers.bufr.levels import Levels
from dacycler_plugins.readers.bufr.stations import Stations

ALIKE = {
    "airTemperature": "airTemperatureAt2M",
    "dewpointTemperature": "dewpointTemperatureAt2M",
    "windSpeed": "windSpeedAt10M",
    "windDirection": "windDirectionAt10M",
}
"""Older surface templates have the second key for the same quantity."""
COMPONENTS = {"eastwardWind": ("u", np.sin), "northwardWind": ("v", np.cos)}
_SATELLITE, _QUALITY_CLASS = 1007, 33
_BAD_FIELDS = {1: (1,), 2: (1, 2, 3), 6: (3, 4), 8: (1,)}
"""By their significance (code table 0 31 021), the associated fields that call a value suspect."""


@dataclass
class Findings:
    """What was met in a file, for the reader to say once."""

    rules: set[str] = field(default_factory=set)
    left_out: defaultdict[tuple[str, str], Counter[str]] = field(
        default_factory=lambda: defaultdict(Counter)
    )
    """How many values of each key were left out, by what they are and the key that says so."""
    codes: Counter[str] = field(default_factory=Counter)
    """How many values are codes, by key."""
    undirected: int = 0
    """How many winds have a speed, but no direction."""
    units: defaultdict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    """The units that each further column's values have."""


@dataclass
class Reports:
    """The observations among some elements."""

    elements: Elements
    wanted: Sequence[str]
    """The further columns."""
    chosen: Sequence[str]
    """The keys that the user chooses values by."""
    station_key: str | None
    findings: Findings

    def of(self, name: str) -> list[Observations]:
        """The observations of a key, in a part for each unit that the file gives it."""
        rows = self.elements.find(name)
        if not len(rows) or self.elements.kinds[self.elements.kind[rows[0]]].is_text:
            return []
        kept = self._observed(name, rows)
        value, units = values.measured(self.elements, rows)
        if coded := int((kept & np.isnan(value)).sum()):
            self.findings.codes[name] += coded
        return self._observations(name, rows, kept, value, units)

    def component(self, name: str) -> list[Observations]:
        """A component of the wind, from speed and direction, or else as the file gives it."""
        elements, (given, function) = self.elements, COMPONENTS[name]
        parts, covered = [], []
        for suffix in ("", "At10M"):
            key = f"windSpeed{suffix}"
            if not len(rows := elements.find(key)):
                continue
            kept = self._observed(key, rows)
            speed, units = values.measured(elements, rows)
            partner = values.directions(self._levels, f"windDirection{suffix}", rows, kept)
            angle = np.radians(values.measured(elements, partner)[0])
            value = np.where(speed == 0, 0, -speed * function(angle))
            self.findings.undirected += int((kept & np.isnan(value)).sum())
            covered.append(self._levels.level[rows[kept & ~np.isnan(value)]])
            parts += self._observations(key, rows, kept, value, units, partner)
        if len(rows := elements.find(given)):
            kept = self._observed(given, rows)
            kept &= ~np.isin(self._levels.level[rows], np.concatenate([[], *covered]))
            # A satellite's wind with a speed has components only for the steps of its making.
            speeds = elements.count(elements.find("windSpeed"), rows)
            kept &= speeds * elements.count(elements.find(_SATELLITE), rows) == 0
            parts += self._observations(given, rows, kept, *values.measured(elements, rows))
        return parts

    @cached_property
    def _levels(self) -> Levels:
        return Levels(self.elements)

    @cached_property
    def _stations(self) -> Stations:
        return Stations(self.elements, self.station_key)

    def _observed(self, key: str, rows: Integers) -> Mask:
        kept: Mask = ~np.isnan(self.elements.value[rows])
        if kept.any():
            for reason, mask in values.not_observed(self._levels, key, rows, self.chosen).items():
                if count := int((kept & mask).sum()):
                    self.findings.left_out[reason][key] += count
                    kept &= ~mask
        return kept

    def _observations(
        self,
        key: str,
        rows: Integers,
        kept: Mask,
        value: Array,
        units: Sequence[str],
        directions: Integers | None = None,
    ) -> list[Observations]:
        if not kept.any():
            return []
        elements, levels = self.elements, self._levels
        position = places.positions(elements, rows)
        vertical, rules = levels.columns(key, rows, position["lat"])
        self.findings.rules |= rules
        extra = {name: self._column(name, rows, kept) for name in self.wanted if self._has(name)}
        extra |= self._quality(rows, directions)
        time, doubtful = places.times(elements, key, rows, levels.level)
        if (doubtful & kept).any():
            self.findings.rules.add("displacement")
        station, error = self._stations.of(rows), np.full(len(rows), np.nan)
        unit = np.array(units, object)[elements.kind[rows]]
        return [
            Observations(
                time, station, position, value, error, extra | vertical, part_unit or None
            )[kept & (unit == part_unit)]
            for part_unit in dict.fromkeys(
                units[kind] for kind in np.unique(elements.kind[rows[kept]])
            )
        ]

    def _quality(self, rows: Integers, directions: Integers | None) -> dict[str, Array]:
        """The flags in associated fields. A wind's component is suspect if its direction is."""
        if (associated := self.elements.associated) is None:
            return {}
        judged = np.isin(associated[1, rows], [*_BAD_FIELDS])
        if (~judged & ~np.isnan(associated[1, rows])).any():
            self.findings.rules.add("other associated field")
        if not judged.any():
            return {}
        self.findings.rules.add("associated field")
        bad = np.zeros(len(rows), bool)
        for flag, meaning in (associated[:, at] for at in (rows, directions) if at is not None):
            for significance, suspect in _BAD_FIELDS.items():
                bad |= (meaning == significance) & np.isin(flag, suspect)
        return {"quality": np.where(judged, associated[0, rows], np.nan), "suspect": 1.0 * bad}

    def _has(self, key: str) -> bool:
        return any(kind.key == key and not kind.is_text for kind in self.elements.kinds)

    def _column(self, key: str, rows: Integers, kept: Mask) -> Array:
        """A coordinate as it is in force for each row, or a measurement of the same level."""
        elements = self.elements
        found = elements.find(key)
        classes = elements.code[found] // 1000
        if np.array_equal(found, rows):
            partner = rows
        elif (classes < 10).all():
            partner = self._levels.in_force(found, rows)
        elif (classes == _QUALITY_CLASS).all():
            partner = self._flag(found, rows)
        else:
            partner = self._measurement(key, found, rows)
        value, units = values.measured(elements, partner)
        used = np.unique(elements.kind[partner[kept & ~np.isnan(value)]])
        self.findings.units[key] |= {units[kind] for kind in used}
        return value

    def _flag(self, found: Integers, rows: Integers) -> Integers:
        """The flag that directly follows a value, or else that of its level or its report."""
        elements = self.elements
        after = elements.following(found, rows)
        direct = elements.are_together(rows, after)
        return np.where(direct, after, self._measurement("", found, rows))

    def _measurement(self, key: str, found: Integers, rows: Integers) -> Integers:
        elements, levels = self.elements, self._levels
        found = found[values.observations(levels, key, found, self.chosen)]
        partner = levels.beside(found, rows)
        once = found[(elements.count(found, found) == 1) & ~levels.is_in_profile(found)]
        return np.where(partner == NONE, elements.holding(once, rows), partner)
