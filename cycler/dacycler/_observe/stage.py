"""The steps by which a cycle's observations are read, placed, screened and archived."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from numpy.typing import NDArray

from dacycler._core.arrays import Array
from dacycler._core.delivery import Delivery
from dacycler._core.memory import Memory
from dacycler._core.schedule import Window
from dacycler._observe.flagged import FlaggedReports
from dacycler._observe.stream import Stream
from dacycler._observe.stream_window import StreamWindow

Received: TypeAlias = Mapping[Stream, FlaggedReports]


def read(streams: Sequence[Stream], window: Window, deliveries: Mapping[str, Delivery]) -> Received:
    """Sort and convert each stream's observations. A stream without a delivery asks its reader."""
    return {stream: stream.read(window, deliveries.get(stream.options.name)) for stream in streams}


def place(received: Received, window: Window, memory: Memory) -> list[StreamWindow]:
    """Thin and superob what needs no background, and build the observation operators."""
    return [
        StreamWindow.of(stream, stream.reduce(flagged, window, memory))
        for stream, flagged in received.items()
    ]


def screen(
    observed: Sequence[StreamWindow],
    window: Window,
    weights: Array | None,
    doubt: Array | None,
    memory: Memory,
) -> list[StreamWindow]:
    """Correct the bias and run the quality control, now that there are equivalents.

    `weights` are the members' weights. `doubt` is described in `Stream.screen`.
    """
    screened = []
    for stream_window in observed:
        if not stream_window.held:
            given = (
                stream_window.flagged,
                stream_window.operator,
                stream_window.equivalents.own_time,
            )
            stream_window = stream_window._replace(
                flagged=stream_window.stream.screen(*given, weights, doubt, window, memory)
            )
        screened.append(stream_window)
    return screened


def conclude(
    analysed: Sequence[StreamWindow], cycle: int, memory: Memory
) -> dict[str, dict[str, NDArray[Any]]]:
    """Update the bias coefficients from O-A, and give each stream's columns for the archive."""
    return {
        stream_window.key: stream_window.stream.conclude(
            stream_window.flagged,
            stream_window.operator.places,
            cycle,
            stream_window.change,
            memory,
        )
        for stream_window in analysed
    }
