"""Observations from another run."""

from dataclasses import replace

from dacycler.api import (
    Location,
    Observations,
    Reader,
    Request,
    Source,
    Window,
    conversion,
    ingested,
    ingested_as,
)


class Archived(Reader, name="archive"):
    """Reads a stream of an archive as it was ingested: before conversion, errors and filters."""

    path: Location
    """The archive of the other run."""
    stream: str
    """The stream's name in that archive."""
    late: bool = True
    """Whether the reports that missed their cutoff are put in their own windows."""

    def quantity_read(self, select: str | None, name: str | None) -> str | None:
        return ingested_as(self._place(), self.stream)[0]

    def open(self, request: Request) -> Source:
        parts_in = ingested(self._place(), self.stream, request.calendar, self.late)
        scales = self._scales(request)
        empty = Observations.none(request.coordinates, request.extras)

        def read(window: Window) -> Observations:
            reports = Observations.join([empty, *parts_in(window)])
            lacking = {*request.coordinates} ^ {*reports.position}
            for name in sorted(lacking | ({*request.extras} - {*reports.extra})):
                raise self.fault(f"it was not read with the same {name} column.", "stream")
            scaled = {name: scale * reports.position[name] for name, scale in scales.items()}
            return replace(reports, position=reports.position | scaled)

        return Source(read)

    def _place(self) -> str:
        return self.path.written if "://" in self.path.written else str(self.path.path)

    def _scales(self, request: Request) -> dict[str, float]:
        """Give the factor for the levels, which were ingested in the units of the other model."""
        axis, units = request.variable.vertical, ingested_as(self._place(), self.stream)[1]
        if not (
            axis and axis.measure and axis.name in request.coordinates and units.get(axis.name)
        ):
            return {}
        try:
            return {axis.name: conversion(units[axis.name], axis.measure.attrs["units"]).scale}
        except ValueError:
            raise self.fault(f"its {axis.name} is in {units[axis.name]}.", "stream") from None
