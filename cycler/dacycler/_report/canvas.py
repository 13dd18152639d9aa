"""Drawing one level of a field, on any grid, as a small picture."""

import io
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator
from PIL import Image, ImageDraw
from scipy.spatial import cKDTree

from dacycler._core.arrays import Array
from dacycler._grid.geometry import SPHERE
from dacycler._report.charts import data_url

_PIXELS, _SHADES, _MOST_DOTS = 220, 128, 20_000
FLAGS = {"assimilated": "#0072b2", "withheld": "#e69f00", "rejected": "#cc0000"}


class Scale(NamedTuple):
    """A colour scale, which maps values to colours."""

    low: float
    high: float
    colours: str

    def stops(self) -> list[str]:
        return [
            "#" + bytes(colour[:3]).hex()
            for colour in colormaps[self.colours](np.linspace(0, 1, 11), bytes=True)
        ]


class Side(NamedTuple):
    """An axis of a picture."""

    label: str
    low: float
    high: float
    wraps: bool = False

    def share(self, values: Array) -> Array:
        """Return where values lie on the axis, from 0 at one end to 1 at the other."""
        offsets = (values - self.low) % 360 if self.wraps else values - self.low
        return np.asarray(offsets / (self.high - self.low))

    def ticks(self) -> list[tuple[float, str]]:
        """Return each tick's position from 0 to 1, and its label."""
        found = np.asarray(
            MaxNLocator(6, steps=[1, 2, 3, 6, 10] if self.wraps else [1, 2, 5, 10]).tick_values(
                self.low, self.high
            )
        )
        found = found[(found >= self.low) & (found <= self.high)]
        shown = (found + 180) % 360 - 180 if self.wraps else found
        return [
            ((tick - self.low) / (self.high - self.low), f"{text + 0:.6g}")
            for tick, text in zip(found, shown, strict=True)
        ]


def side_of(name: str, label: str, values: Array) -> Side:
    """Fit an axis to points, with half a spacing to spare. Cut longitudes at their widest gap."""
    values = np.unique(values[np.isfinite(values)])
    if name == "lon":
        values = np.unique(values % 360)
        gaps = np.diff(values, append=values[0] + 360)
        start = values[(gaps.argmax() + 1) % len(values)] if gaps.max() > 10 else 180.0
        start = (start + 180) % 360 - 180
        values = np.sort((values - start) % 360 + start)
    spare = np.ptp(values) / (len(values) - 1) / 2 if len(values) > 1 else 0.5
    return Side(label, values[0] - spare, values[-1] + spare, name == "lon")


class Canvas(ABC):
    """The pictures of one mesh."""

    across: Side
    aspect: float
    """The picture's width over its height."""

    @abstractmethod
    def upward(self, scale: Scale) -> Side:
        """Return the picture's vertical axis."""

    @abstractmethod
    def field(self, values: Array, scale: Scale) -> str:
        """Draw values (column,), and return the picture as a data URL."""

    @abstractmethod
    def dots(self, places: Sequence[Mapping[str, Array]], scale: Scale) -> str:
        """Draw observations as a data URL. `places` has their columns for each of the `FLAGS`."""


class Map(Canvas):
    """A map. Each pixel shows the nearest column, if it is within that column's grid spacing."""

    def __init__(self, points: Mapping[str, Array], labels: Mapping[str, str]) -> None:
        self._names = y, x = tuple(points)
        self._up, self.across = (side_of(name, labels[name], points[name]) for name in (y, x))
        squeeze = np.cos(np.radians((self._up.low + self._up.high) / 2)) if y == "lat" else 1
        extents = [side.high - side.low for side in (self.across, self._up)]
        self.aspect = float(np.clip(squeeze * extents[0] / extents[1], 0.8, 3))
        self._size = _PIXELS, round(_PIXELS / self.aspect)
        along, down = ((np.arange(count) + 0.5) / count for count in self._size)
        pixels = np.meshgrid(
            self.across.low + along * extents[0], self._up.high - down * extents[1]
        )
        known = np.flatnonzero(np.isfinite(points[y] + points[x]))
        tree = cKDTree(self._positions(points[y][known], points[x][known]))
        gaps, nearest = tree.query(self._positions(pixels[1].ravel(), pixels[0].ravel()))
        columns, back = np.unique(nearest, return_inverse=True)
        spacing = tree.query(tree.data[columns], min(5, len(known)))[0].reshape(len(columns), -1)[
            :, -1
        ]
        self._columns, self._outside = (
            known[nearest],
            gaps > spacing[back]
            if y == "lat" and not _is_lattice(points)
            else np.zeros(len(gaps), bool),
        )

    def upward(self, scale: Scale) -> Side:
        return self._up

    def field(self, values: Array, scale: Scale) -> str:
        shares = (values[self._columns] - scale.low) / (scale.high - scale.low)
        shades = np.where(
            np.isnan(shares) | self._outside, _SHADES, (_SHADES * shares).clip(0, _SHADES - 1)
        )
        image = Image.fromarray(shades.astype(np.uint8).reshape(self._size[::-1]))
        palette = colormaps[scale.colours]((np.arange(_SHADES) + 0.5) / _SHADES, bytes=True)[:, :3]
        image.putpalette(palette.tobytes() + b"\xdd\xdd\xdd")
        return _png(image)

    def dots(self, places: Sequence[Mapping[str, Array]], scale: Scale) -> str:
        width, height = (2 * count for count in self._size)
        image = Image.new("P", (width, height))
        image.putpalette(bytes.fromhex("ffffff" + "".join(FLAGS.values()).replace("#", "")))
        pen, (y, x) = ImageDraw.Draw(image), self._names
        radius = 3 if sum(len(reports[x]) for reports in places) < 500 else 2
        for colour, reports in list(enumerate(places, 1))[::-1]:
            at = np.column_stack(
                [width * self.across.share(reports[x]), height * (1 - self._up.share(reports[y]))]
            )
            at = at[((at >= 0) & (at <= (width, height))).all(axis=1)]
            for left, top in at[:: len(at) // _MOST_DOTS + 1]:
                pen.ellipse((left - radius, top - radius, left + radius, top + radius), colour)
        return _png(image)

    def _positions(self, y: Array, x: Array) -> Array:
        return (
            SPHERE.positions({"lat": y, "lon": x})
            if self._names[0] == "lat"
            else np.column_stack([y, x])
        )


def _is_lattice(points: Mapping[str, Array]) -> bool:
    y, x = points.values()
    return len(np.unique(y)) * len(np.unique(x)) == len(y)


def _png(image: Image.Image) -> str:
    image.save(file := io.BytesIO(), "png")
    return data_url("png", file.getvalue())


class Line(Canvas):
    """A line plot of values along one coordinate, such as the sites of a ring."""

    aspect = 2.0

    def __init__(self, name: str, places: Array, units: str) -> None:
        self._name, self._units, self._shown = (
            name,
            units,
            slice(None, None, len(places) // 500 + 1),
        )
        self.across, self._places = side_of(name, name, places), places

    def upward(self, scale: Scale) -> Side:
        return Side(self._units, scale.low, scale.high)

    def field(self, values: Array, scale: Scale) -> str:
        points = " ".join(
            f"{x},{y}" for x, y in self._at(self._places[self._shown], values[self._shown], scale)
        )
        return _svg(f'<polyline points="{points}" fill="none" stroke="#0072b2" stroke-width="2"/>')

    def dots(self, places: Sequence[Mapping[str, Array]], scale: Scale) -> str:
        marks = []
        for colour, reports in zip(FLAGS.values(), places, strict=True):
            at = self._at(reports[self._name], reports["value"], scale)
            path = "".join(f"M{x} {y}h0" for x, y in at[:: len(at) // 500 + 1])
            marks.append(
                f'<path d="{path}" stroke="{colour}" stroke-width="7" stroke-linecap="round"/>'
            )
        return _svg("".join(marks))

    def _at(self, places: Array, values: Array, scale: Scale) -> list[list[int]]:
        at = np.column_stack(
            [500 * self.across.share(places), 250 * (1 - self.upward(scale).share(values))]
        )
        found: list[list[int]] = (
            at[np.isfinite(at).all(axis=1)].clip(-999, 999).round().astype(int).tolist()
        )
        return found


def _svg(body: str) -> str:
    text = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 500 250">{body}</svg>'
    return data_url("svg+xml", text.encode())
