"""No analysis."""

from typing import ClassVar

from dacycler.api import Analysis, Array, Problem, Scheme, Tile


class NoAnalysis(Scheme, name="none"):
    """A free run: observations are screened and scored, and the analysis is the background."""

    assimilates: ClassVar[bool] = False

    def analyse(self, problem: Problem) -> Analysis:
        return Analysis(unchanged)


def unchanged(tile: Tile) -> Array:
    """The update that does nothing."""
    return tile.values
