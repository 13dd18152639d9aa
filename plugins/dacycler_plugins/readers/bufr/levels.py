"""The pressure, height or depth of each value."""

from functools import cached_property

import numpy as np

from dacycler.api import Array, Integers, Mask, depth_of
from dacycler_plugins.readers.bufr.elements import NONE, Elements

_GRAVITY = 9.80665
_HIGHEST_GROUND, _LOWEST_ORBIT = 9000, 100_000
"""An elevation between these is a code. Satellites give their height as one."""
_PRESSURE, _FLIGHT_LEVEL, _ABOVE_STATION, _INCREMENT = 7004, 7010, 7006, 7005
_HEIGHTS = (7002, 7003, _ABOVE_STATION, 7007, 7008, 7009, 7071)
_WATER_DEPTHS, _WATER_PRESSURE, _SOIL_DEPTH = (7062, 7063), 7065, 7061
_SENSORS = (7032, 7033)
_COORDINATES = (
    *(_PRESSURE, _FLIGHT_LEVEL, *_HEIGHTS),
    *(*_WATER_DEPTHS, _WATER_PRESSURE, _SOIL_DEPTH, *_SENSORS),
)
_GEOPOTENTIALS = (7003, 7008, 10003, 10008)
_LEVEL_HEIGHTS = (10003, 10008, 10009)
_SURFACE_PRESSURES = (10004, 10051, 10052, 10060, 10061, 10062, 10063)
_AIRCRAFT = (1006, 1008, 1110, 2061, 8004, 8009)
_SONDE = (2011, 8001, 8042)
_SINGLE_LEVEL_UPPER_AIR = 4
_AIR = ("airTemp", "dewpointTemp", "wetBulbTemp", "relativeHumidity")
_STANDARD_LAYERS = ((0, 11000, -0.0065), (11000, 20000, 0), (20000, 32000, 0.001))
"""The bottom and top in metres, and the change of temperature in K/m."""


def standard_pressure(altitude: Array) -> Array:
    """The pressure in Pa at a pressure altitude in metres, in the ICAO standard atmosphere."""
    pressure, temperature, scale = np.full(len(altitude), 101325.0), 288.15, _GRAVITY / 287.05287
    for bottom, top, lapse in _STANDARD_LAYERS:
        rise = np.clip(altitude, bottom or -np.inf, top) - bottom
        if lapse:
            pressure *= (1 + lapse * rise / temperature) ** (-scale / lapse)
        else:
            pressure *= np.exp(-scale * rise / temperature)
        temperature += lapse * (top - bottom)
    return np.where(altitude > _STANDARD_LAYERS[-1][1], np.nan, pressure)


class Levels:
    """Tells apart the levels of each subset.

    Vertical coordinates that are given together describe one level. Any later one starts another
    level and contradicts them, though the height of a sensor leaves that of its platform in force.
    """

    def __init__(self, elements: Elements) -> None:
        self.elements = elements
        self.standard = self._standard_levels()
        self.coordinates = np.setdiff1d(elements.find(*_COORDINATES), self.standard)
        self.starts = self.coordinates[~self._joins_the_last()]
        self.level = elements.cells(self.starts)
        """By element, the number of its level."""

    def columns(self, key: str, rows: Integers, lat: Array) -> tuple[dict[str, Array], set[str]]:
        """The vertical columns of all the elements of a key, and the names of the rules used."""
        elements, value, code = self.elements, self.elements.value, self.elements.code
        ground = self._elevation(rows)
        stated = value[ground]
        elevation = np.where(stated < _HIGHEST_GROUND, stated, np.nan)
        held = self._held(rows, _HEIGHTS, _SENSORS)
        height = self._middle(held) / np.where(np.isin(code[held], _GEOPOTENTIALS), _GRAVITY, 1)
        height += np.where(code[held] == _ABOVE_STATION, elevation, 0)
        if len(steps := elements.find(_INCREMENT)):  # Profilers count from the station's height.
            from_ground = (held == NONE) & (elements.latest(steps, rows) > ground)
            height = np.where(from_ground, elevation, height)
            height += elements.total(steps, value[steps], np.where(from_ground, ground, held), rows)

        flown = self._is_pressure_altitude(held)
        altitude = _first(
            self._middle(self._held(rows, (_FLIGHT_LEVEL,), _SENSORS)),
            np.where(flown, height, np.nan),
            value[self.beside(elements.find(10070), rows)],
        )
        told = self.beside(self._told_heights, rows)
        # A level whose height is missing does not get that of the site.
        height[flown | ((told != NONE) & (elements.group[held] != elements.group[told]))] = np.nan
        geopotential = value[told] / np.where(np.isin(code[told], _GEOPOTENTIALS), _GRAVITY, 1)
        height = _first(geopotential, height)

        pressure_at = self._held(rows, (_PRESSURE,))
        pressure = self._middle(pressure_at)
        pressure = np.where(np.isin(rows - 1, self.standard), value[rows - 1], pressure)
        depth = _first(
            self._middle(self._held(rows, (*_WATER_DEPTHS, _SOIL_DEPTH))),
            depth_of(value[self._held(rows, (_WATER_PRESSURE,))], lat),
        )
        if key.startswith(_AIR) or key.endswith(("At2M", "At10M")):
            depth[:] = np.nan
        depth[np.isin(code[rows] // 1000, (10, 11, 20))] = np.nan
        sensor = _first(
            *(value[self._held(rows, (descriptor,), _SENSORS)] for descriptor in _SENSORS)
        )
        if key.endswith(("At2M", "At10M")):
            sensor[:] = 2 if key.endswith("At2M") else 10

        given, aloft = ~np.isnan(value[rows]), ~np.isnan(altitude)
        rules = {
            "standard atmosphere": aloft & np.isnan(pressure),
            "altitude for height": aloft & np.isnan(height),
            "geopotential": ~np.isnan(geopotential) & np.isin(code[told], _LEVEL_HEIGHTS),
            "layer": self._is_layer(pressure_at) | self._is_layer(held),
            "elevation code": (stated >= _HIGHEST_GROUND) & (stated < _LOWEST_ORBIT),
        }
        columns = {
            "pressure_Pa": _first(pressure, standard_pressure(altitude)),
            "height_m": _first(height, altitude),
            "depth_m": depth,
            "elevation": elevation,
            "sensor_height": sensor,
        }
        return columns, {name for name, used in rules.items() if (used & given).any()}

    def beside(self, found: Integers, rows: Integers) -> Integers:
        """For all the elements of a key, the found element of the same level."""
        elements = self.elements
        if not len(found):
            return np.full(len(rows), NONE)
        # A turn of a replication is one level, unless it defines several.
        groups = np.sort(elements.group[self.starts])
        group = elements.group[rows]
        levels = np.searchsorted(groups, group, "right") - np.searchsorted(groups, group)
        in_turn = elements.partners(found, rows, elements.group, shared=True)
        in_turn[~elements.is_replicated(rows) | (levels > 1)] = NONE
        in_level = elements.partners(found, rows, self.level, shared=True)
        start = elements.latest(self.starts, rows)
        inside = elements.is_replicated(in_level)
        in_level[inside & (elements.group[in_level] != elements.group[start])] = NONE
        return np.where(in_turn != NONE, in_turn, in_level)

    def in_force(self, found: Integers, rows: Integers) -> Integers:
        """For each row, the found coordinate that holds for it, be it a vertical one or not."""
        elements = self.elements
        codes = tuple(np.unique(elements.code[found]).tolist())
        if not set(codes) & set(_COORDINATES):
            return elements.holding(found, rows)
        held = self._held(rows, codes, () if _PRESSURE in codes else _SENSORS)
        return np.where(np.isin(rows - 1, np.intersect1d(found, self.standard)), rows - 1, held)

    def is_in_profile(self, rows: Integers) -> Mask:
        """Whether elements belong to one level of several, rather than to the whole report."""
        start = self.elements.latest(self.starts, rows)
        aloft = (start != NONE) & ~np.isin(self.elements.code[start], _SENSORS)
        return np.asarray(aloft & (self.elements.count(self.starts, rows) > 1))

    def _held(
        self, rows: Integers, codes: tuple[int, ...], compatible: tuple[int, ...] = ()
    ) -> Integers:
        """The last of some coordinates, unless one of a later level contradicts it."""
        elements = self.elements
        kinds = elements.code[self.coordinates]
        if not len(found := self.coordinates[np.isin(kinds, codes)]):
            return np.full(len(rows), NONE)
        last = elements.latest(found, rows)
        other = elements.latest(self.coordinates[~np.isin(kinds, compatible)], rows)
        return np.where((other > last) & (self.level[other] > self.level[last]), NONE, last)

    def _is_layer(self, held: Integers) -> Mask:
        """Two of a coordinate in a row are the bounds of a layer (regulation 94.5.3.4)."""
        elements = self.elements
        twice = (elements.code[held - 1] == elements.code[held]) & (held > 0)
        known = ~np.isnan(elements.value[held - 1] + elements.value[held])
        return np.asarray(twice & known & (elements.group[held - 1] == elements.group[held]))

    def _middle(self, held: Integers) -> Array:
        value = self.elements.value
        return np.where(self._is_layer(held), (value[held - 1] + value[held]) / 2, value[held])

    def _elevation(self, rows: Integers) -> Integers:
        elements = self.elements
        ground = elements.holding(elements.find("heightOfStationGroundAboveMeanSeaLevel"), rows)
        station = elements.find("heightOfStation")
        known = ~np.isnan(elements.value[ground])
        return np.where(known, ground, elements.holding(station, rows))

    def _is_pressure_altitude(self, held: Integers) -> Mask:
        """Aircraft know their height from the pressure, whichever descriptor a template has."""
        elements = self.elements
        aircraft = elements.count(elements.find(*_AIRCRAFT), held) > 0
        aircraft |= elements.category[elements.subset[held]] == _SINGLE_LEVEL_UPPER_AIR
        aircraft &= elements.count(elements.find(*_SONDE), held) == 0
        # One that is given together with a flight level or a pressure is a true height.
        others = self.level[elements.find(_PRESSURE, _FLIGHT_LEVEL)]
        alone = (elements.code[held] == 7007) & ~np.isin(self.level[held], others)
        return np.asarray(aircraft & ((elements.code[held] == 7002) | alone))

    @cached_property
    def _told_heights(self) -> Integers:
        """The heights that are among a level's measurements."""
        elements = self.elements
        found = np.setdiff1d(elements.find(*_LEVEL_HEIGHTS, 10007, 10053), self.standard + 1)
        code = elements.code
        of_satellite = (code[found] == 10007) & (elements.count(elements.find(1007), found) > 0)
        # Some national templates have a standard level's height without that level's pressure.
        standard = np.isin(code[found - 1], _SURFACE_PRESSURES) & ~elements.is_replicated(found)
        standard &= (
            elements.count(np.setdiff1d(elements.find(_PRESSURE), self.standard), found) == 0
        )
        return np.asarray(found[~of_satellite & ~standard])

    def _standard_levels(self) -> Integers:
        """The pressures that a high station gives a geopotential for. They hold for that alone."""
        elements, code = self.elements, self.elements.code
        pressures = elements.find(_PRESSURE)
        standard = pressures[
            np.isin(code[pressures - 1], _SURFACE_PRESSURES)
            & np.isin(code[pressures + 1], _LEVEL_HEIGHTS)
            & (elements.group[pressures - 1] == elements.group[pressures])
        ]
        every = elements.count(standard, standard) == elements.count(pressures, standard)
        return np.asarray(standard[every])

    def _joins_the_last(self) -> Mask:
        """For each coordinate, whether it describes the same level as the one before it."""
        elements, code, this = self.elements, self.elements.code, self.coordinates
        last = np.append(NONE, this)[:-1]
        # The height of a sonde's release is followed directly by its first level in some templates.
        once = elements.count(elements.find(*_HEIGHTS), this) == 1
        several = elements.count(elements.find(_PRESSURE), this) > 1
        site = np.isin(code[last], _HEIGHTS) & (code[this] == _PRESSURE)
        site &= (once & several) | np.isin(code[last - 1], (7030, 7031))
        return np.asarray(elements.are_together(last, this) & ~site)


def _first(*choices: Array) -> Array:
    """For each row, the first choice that is not missing."""
    chosen = choices[0]
    for choice in choices[1:]:
        chosen = np.where(np.isnan(chosen), choice, chosen)
    return chosen
