"""Observations from another run."""

from dacycler.api import Location, Observations, Reader, Request, Source, Window, ingested


class Archived(Reader, name="archive"):
    """Reads a stream of an archive as it was ingested: before conversion, errors and filters."""

    path: Location
    """The archive of the other run."""
    stream: str
    """The stream's name in that archive."""
    late: bool = True
    """Whether the reports that missed their cutoff are put in their own windows."""

    def open(self, request: Request) -> Source:
        place = self.path.written if "://" in self.path.written else self.path.path
        parts_in = ingested(place, self.stream, request.calendar, self.late)
        empty = Observations.none(request.coordinates, request.extras)

        def read(window: Window) -> Observations:
            reports = Observations.join([empty, *parts_in(window)])
            lacking = {*request.coordinates} ^ {*reports.position}
            for name in sorted(lacking | ({*request.extras} - {*reports.extra})):
                raise self.fault(f"it was not read with the same {name} column.", "stream")
            return reports

        return Source(read)
