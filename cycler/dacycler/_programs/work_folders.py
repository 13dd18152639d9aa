"""The working folders and logs of a run's programs."""

import contextlib
import shutil
from dataclasses import dataclass
from pathlib import Path


def member_label(member: int) -> str:
    return "truth" if member < 0 else f"member-{member:03}"


@dataclass(frozen=True)
class WorkFolders:
    """The working folders and logs of a run, under a root that all workers share."""

    root: Path

    def folder(self, cycle: int, member: int) -> Path:
        """Return the folder that holds a subfolder for each of a member's runs in a cycle."""
        return self.root / f"cycle-{cycle:06}" / member_label(member)

    def log(self, cycle: int, member: int) -> Path:
        """Return the path of the log of all of a member's runs in a cycle."""
        return self.root / "logs" / f"cycle-{cycle:06}" / f"{member_label(member)}.log"

    def note_failure(self, cycle: int, member: int, why: str) -> None:
        with self.log(cycle, member).open("a", encoding="utf-8") as file:
            file.write(f"\nFailed: {why}\n")
        with (self.folder(cycle, member) / "failures").open("ab") as file:
            file.write(b"x")

    def failures(self, cycle: int, member: int) -> int:
        """How many of a member's runs have failed."""
        with contextlib.suppress(FileNotFoundError):
            return (self.folder(cycle, member) / "failures").stat().st_size
        return 0

    def clear(self, cycles: range | None = None, *, logs: bool = False) -> None:
        """Remove the working folders of some cycles, or of all, and perhaps their logs."""
        for parent in (self.root, self.root / "logs")[: 1 + logs]:
            for folder in parent.glob("cycle-" + "[0-9]" * 6 + "*"):
                if folder.name[6:].isdigit() and (cycles is None or int(folder.name[6:]) in cycles):
                    shutil.rmtree(folder, ignore_errors=True)
