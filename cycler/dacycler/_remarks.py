"""What was made of an input: the facts that were understood, the assumptions, and the warnings.

A reader says these as it goes. `check` prints them all, and a run's archive keeps the
assumptions and the warnings.
"""

import contextlib
import os
import re
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Literal, TypeAlias

from dacycler._log import log
from dacycler._secrets import redacted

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

    @property
    def key(self) -> str:
        """The same for remarks that differ only in their file and their numbers."""
        wording = re.sub(r"\d[\d,. ]*", "#", self.text) if self.kind == "warning" else self.text
        return f"{self.subject}: {wording}"

    def __str__(self) -> str:
        where = ": ".join(filter(None, (self.subject, self.file)))
        return redacted(f"{where}: {'Assumed: ' * (self.kind == 'assumed')}{self.text}")


@dataclass
class Remarks:
    """Collects the first remark of each wording."""

    heard: dict[str, Remark] = field(default_factory=dict)

    @contextlib.contextmanager
    def listening(self, subject: str = "") -> Iterator[None]:
        """Whatever is said in this block, by this thread, is about the subject."""
        token = _LISTENER.set((self, subject))
        try:
            yield
        finally:
            _LISTENER.reset(token)

    def add(self, remark: Remark) -> bool:
        """Keep a remark, and tell whether it is new."""
        if remark.key in self.heard:
            return False
        if sum(other.subject == remark.subject for other in self.heard.values()) < _MOST:
            self.heard[remark.key] = remark
        return True

    def of(self, *kinds: Kind, subject: str | None = None) -> list[Remark]:
        """Those of some kinds, about one subject or any."""
        heard = list(self.heard.values())
        return [each for each in heard if each.kind in kinds and subject in (None, each.subject)]

    def take_warnings(self) -> list[Remark]:
        """Remove the warnings and return them, so that each can be heard again."""
        return [self.heard.pop(remark.key) for remark in self.of("warning")]


_LISTENER: ContextVar[tuple[Remarks, str] | None] = ContextVar("remarks", default=None)


def understood(place: Place, text: str) -> None:
    """Say what a file was found to mean, such as "time is JULD". `check` prints it."""
    _say("understood", place, text)


def assumed(place: Place, text: str) -> None:
    """Say what was taken to be so where a file does not tell, and which setting decides it.

    It is logged once, `check` marks it, and it is among the archive's warnings.
    """
    if _say("assumed", place, text):
        log.warning(f"{place}: Assumed: {text}")


def warn(place: Place, text: str) -> None:
    """Say what is wrong or was lost in a file. It is logged, and kept in the archive."""
    _say("warning", place, text)
    log.warning(f"{place}: {text}")


def _say(kind: Kind, place: Place, text: str) -> bool:
    if (listener := _LISTENER.get()) is None:
        return True
    name = os.fsencode(PurePath(place).name).decode(errors="replace")
    return listener[0].add(Remark(kind, listener[1], name, text))
