"""Distance on rings, planes and the sphere."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dacycler._core.arrays import Array
from dacycler._options.base import Options
from dacycler._options.values import Distance

EARTH_RADIUS = 6371.0


@dataclass(frozen=True)
class Geometry:
    """A space whose places are three Cartesian numbers, called positions.

    On the sphere they are kilometres from its centre, and distance is great-circle. Elsewhere
    they are the coordinates, padded with zeros, and distance is straight, the short way round.
    """

    coordinates: tuple[str, ...]
    periods: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The length after which each Cartesian axis repeats, or 0."""
    radius: float = 0.0
    """The radius of the sphere, or 0 for other spaces."""
    kilometres: float = field(default=0.0, compare=False)
    """On a plane whose coordinates are lengths, the kilometres in their unit. Otherwise 0."""

    def positions(self, coordinates: Mapping[str, Array]) -> Array:
        """Return positions (place, 3), given an array for each coordinate."""
        positions = np.zeros((len(coordinates[self.coordinates[0]]), 3))
        if self.radius:
            lat, lon = np.radians(coordinates["lat"]), np.radians(coordinates["lon"] % 360)
            positions[:, 0] = self.radius * np.cos(lat) * np.cos(lon)
            positions[:, 1] = self.radius * np.cos(lat) * np.sin(lon)
            positions[:, 2] = self.radius * np.sin(lat)
        else:
            for axis, name in enumerate(self.coordinates):
                positions[:, axis] = coordinates[name]
        return positions

    def chordal(self, positions: Array) -> Array:
        """Return points (place, any) between which the straight distance is the chord."""
        if self.radius:
            return positions
        parts = []
        for values, period in zip(positions.T[: len(self.coordinates)], self.periods, strict=False):
            if period:
                radius = period / (2 * np.pi)
                parts += [radius * np.cos(values / radius), radius * np.sin(values / radius)]
            else:
                parts.append(values)
        return np.column_stack(parts)

    def measure(self, options: Options, key: str) -> float:
        """Return the `Distance` under a config key as a length. Refuse a unit that does not fit."""
        distance: Distance = getattr(options, key)
        if self.radius and not distance.in_kilometres:
            raise options.fault(f"a distance on the sphere needs a unit: {distance} km.", key)
        if distance.in_kilometres and not (self.radius or self.kilometres):
            names = " and ".join(self.coordinates)
            raise options.fault(f"on this grid a distance is a plain number, in {names}.", key)
        return self.length(distance)

    def length(self, distance: Distance) -> float:
        """Convert a distance to the units of positions."""
        return distance.value / ((distance.in_kilometres and self.kilometres) or 1)


SPHERE = Geometry(("lat", "lon"), radius=EARTH_RADIUS)
