"""All the pluggy hooks. Mark an implementation with `@hookimpl`."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import pluggy

from dacycler._core.schedule import Schedule
from dacycler._interfaces.base import Plugin

PROJECT = "dacycler"
API_VERSION = 2
"""The version of `dacycler.api`. It rises when the API gains something; older names stay."""
hookimpl = pluggy.HookimplMarker(PROJECT)
_hookspec = pluggy.HookspecMarker(PROJECT)


class PackageHooks:
    """The hooks of a module that a package lists under the `dacycler` entry point."""

    @_hookspec
    def dacycler_api_version(self) -> int:
        """Return the lowest `API_VERSION` that the package needs."""
        raise NotImplementedError

    @_hookspec
    def dacycler_plugins(self) -> Iterable[type[Plugin]]:
        """List the package's plugin classes. They take effect only where a config names them."""
        raise NotImplementedError

    @_hookspec
    def dacycler_examples(self) -> Mapping[str, Path]:
        """List folders for `dacycler init` by name. Each holds `<name>.yaml` and its inputs."""
        raise NotImplementedError


@dataclass(frozen=True)
class Commit:
    """One or more cycles that are now safely on disk."""

    archive: str
    """The location of the archive."""
    cycles: range
    """The numbers of the committed cycles."""
    total: int | None
    """The number of cycles in the whole run, if it has an end."""
    time: str
    """The analysis time of the last committed cycle."""
    scores: dict[str, Any]
    """The scores over these cycles: `variables`, `streams` and the evidence as in `Archive.status`,
    and the `seconds` that each step of the last cycle took."""
    schedule: Schedule
    """The run's schedule, which gives each cycle's time by `time_of`, and has the `calendar`."""


class ObserverHooks:
    """The hooks that an `Observer` may implement. An error in one is logged; the run goes on."""

    @_hookspec
    def dacycler_run_started(self, commit: Commit) -> None:
        """The run has locked the archive. `commit` has the cycles already there, and no scores.

        A crash just after a commit may have kept observers from hearing of it.
        """

    @_hookspec
    def dacycler_cycle_started(self, cycle: int) -> None:
        """A cycle's forecast is about to start."""

    @_hookspec
    def dacycler_cycles_committed(self, commit: Commit) -> None:
        """Cycles were committed and flushed. Fast cycles come in groups."""

    @_hookspec
    def dacycler_cycle_failed(self, cycle: int, error: Exception) -> None:
        """A cycle failed. `run` is about to stop, and `serve` may try again."""

    @_hookspec
    def dacycler_alert(self, message: str) -> None:
        """Under `serve`: a stream is missing, a file is set aside, or a fault has been met."""


class Observer(Plugin):
    """Follows a run, for products and alerts. Its methods implement `ObserverHooks`."""

    plugin_kind: ClassVar[str] = "observer"
