"""What was made of an input: the facts that were understood, the assumptions, and the warnings.

A reader says these as it goes. `check` prints them all, and a run's archive keeps the
assumptions and the warnings.
"""

import contextlib
import os
import re
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Literal, TypeAlias

from dacycler._core.log import log
from dacycler._core.secrets import redacted

Kind: TypeAlias = Literal["understood", "assumed", "warning"]
Place: TypeAlias = str | os.PathLike[str]
_MOST = 100
"""How many different remarks are kept about one subject."""


@dataclass(frozen=True)
class Remark:
    """One thing that was said about a file."""

    kind: Kind
    subject: str
    """The stream that it concerns, or empty if it concerns the model's files."""
    file: str
    text: str
    lasting: bool = False
    """Whether it holds for the whole run. Other warnings concern the cycle that heard them."""

    @property
    def key(self) -> str:
        """A key that remarks share if they differ only in their file and their numbers."""
        wording = re.sub(r"\d[\d,. ]*", "#", self.text) if self.kind == "warning" else self.text
        return f"{self.subject}: {wording}"

    def __str__(self) -> str:
        where = ": ".join(filter(None, dict.fromkeys((self.subject, self.file))))
        return str(redacted(f"{where}: {'Assumed: ' * (self.kind == 'assumed')}{self.text}"))


@dataclass
class Remarks:
    """Collects the first remark of each wording."""

    heard: dict[str, Remark] = field(default_factory=dict)

    def listening(self, subject: str = "") -> contextlib.AbstractContextManager[None]:
        """Collect the remarks that this thread makes in the block, under the given subject."""
        return _listening((self, subject))

    def add(self, remark: Remark) -> bool:
        """Keep a remark, and tell whether it is new."""
        if remark.key in self.heard:
            return False
        if sum(other.subject == remark.subject for other in self.heard.values()) < _MOST:
            self.heard[remark.key] = remark
        return True

    def of(self, *kinds: Kind, subject: str | None = None) -> list[Remark]:
        """Return the remarks of some kinds, about one subject or any."""
        heard = list(self.heard.values())
        return [
            remark for remark in heard if remark.kind in kinds and subject in (None, remark.subject)
        ]

    def settle(self) -> None:
        """Mark the warnings so far as lasting: they concern inputs that a run reads once."""
        for remark in self.of("warning"):
            self.heard[remark.key] = replace(remark, lasting=True)

    def lasting(self) -> list[Remark]:
        """Return the assumptions, and the warnings that hold for the whole run."""
        return [remark for remark in list(self.heard.values()) if remark.lasting]

    def take_passing(self) -> list[Remark]:
        """Remove and return the warnings that are not lasting, so that each can be made again."""
        return [self.heard.pop(remark.key) for remark in self.of("warning") if not remark.lasting]


_LISTENER: ContextVar[tuple[Remarks, str] | None] = ContextVar("remarks", default=None)
_MUTED: ContextVar[bool] = ContextVar("muted", default=False)


@contextlib.contextmanager
def _listening(listener: tuple[Remarks, str] | None) -> Iterator[None]:
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


@contextlib.contextmanager
def muted() -> Iterator[None]:
    """Say nothing in the block, which looks at a file that will be read properly later."""
    token = _MUTED.set(True)
    try:
        yield
    finally:
        _MUTED.reset(token)


def same_listener() -> Callable[[], contextlib.AbstractContextManager[None]]:
    """Return a maker of blocks that send remarks to the current collector, from any thread."""
    listener = _LISTENER.get()
    return lambda: _listening(listener)


def understood(place: Place, text: str) -> None:
    """Say what a file was found to mean, such as "time is JULD". `check` prints it."""
    _say("understood", place, text)


def assumed(place: Place, text: str) -> None:
    """Say what was taken to be so where a file does not tell, and which setting decides it.

    It is logged once, `check` marks it, and it is among the archive's warnings.
    """
    if _say("assumed", place, text, lasting=True):
        log.warning(f"{place}: Assumed: {text}")


def warn(place: Place, text: str, *, lasting: bool = False) -> None:
    """Say what is wrong or was lost in a file. It is logged, and kept in the archive.

    What is `lasting` holds for the whole run, and is logged once.
    """
    if _say("warning", place, text, lasting) or not (lasting or _MUTED.get()):
        log.warning(f"{place}: {text}")


def _say(kind: Kind, place: Place, text: str, lasting: bool = False) -> bool:
    if (listener := _LISTENER.get()) is None or _MUTED.get():
        return not _MUTED.get()
    name = os.fsencode(PurePath(place).name).decode(errors="replace")
    return listener[0].add(Remark(kind, listener[1], name, text, lasting))
