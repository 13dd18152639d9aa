"""Following a run: a progress bar for a person, JSON lines for a program."""

import contextlib
import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import structlog
from rich.markup import escape
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TaskID, TimeRemainingColumn
from structlog.typing import EventDict

from dacycler._cli.tables import console, describe_settings, show_status
from dacycler._core.errors import InputError
from dacycler._core.log import log
from dacycler._interfaces.hooks import Commit, hookimpl

if TYPE_CHECKING:
    from dacycler._archive.reader import Archive

Start = Callable[[Sequence[object]], "Archive"]
_logger = logging.getLogger("dacycler")
_HEADLINES = {
    "analysis_rmse": "rmse",
    "withheld_analysis_rms": "withheld rms",
    "analysis_spread": "spread",
}


def follow_as_json(start: Start) -> None:
    """Log progress to standard output, and warnings and errors to standard error."""
    formatter = structlog.stdlib.ProcessorFormatter(
        processors=[
            _add_fields,
            structlog.stdlib.add_log_level,
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.stdlib.ProcessorFormatter.remove_processors_meta,
            structlog.processors.JSONRenderer(),
        ]
    )
    progress, trouble = logging.StreamHandler(sys.stdout), logging.StreamHandler(sys.stderr)
    progress.addFilter(lambda record: record.levelno < logging.WARNING)
    trouble.setLevel(logging.WARNING)
    for handler in (progress, trouble):
        handler.setFormatter(formatter)
        _logger.addHandler(handler)
    _logger.setLevel(logging.INFO)
    log.info("finished", **start(()).status())


def _add_fields(_logger: object, _level: str, event: EventDict) -> EventDict:
    return {**event, **getattr(event["_record"], "fields", {})}


def follow_on_terminal(start: Start) -> None:
    """Show a bar with the latest scores, then a table of the whole run's scores."""
    bar = _Bar()
    _logger.addHandler(bar)
    try:
        with bar.progress:
            archive = start([bar])
    finally:
        _logger.removeHandler(bar)
    show_status(archive.status())


@contextlib.contextmanager
def follow_sweep() -> Iterator[None]:
    """Print a line to standard error as each run ends. The runs' warnings come with the ranking."""
    handler = logging.StreamHandler(sys.stderr)
    handler.addFilter(lambda record: record.msg == "swept")
    handler.setFormatter(_SweepLine())
    _logger.addHandler(handler)
    _logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        _logger.removeHandler(handler)


class _SweepLine(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = vars(record)["fields"]
        settings = fields["settings"] | {"seed": fields["seed"]}
        return "Run {done} of {total}: ".format(**fields) + describe_settings(settings)


def report_failure(error: Exception) -> None:
    """Print an error: as a JSON line if the run was logging JSON, and otherwise as plain text."""
    message = f"Out of memory: {error}" if isinstance(error, MemoryError) else str(error)
    if _logger.handlers and not isinstance(error, InputError) and not sys.stderr.isatty():
        log.error(message)
    else:
        print(message, file=sys.stderr)


class _Bar(logging.Handler):
    """An observer that moves the bar, and a log handler that prints warnings above it."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        columns = BarColumn(20), MofNCompleteColumn(), TimeRemainingColumn(), "{task.description}"
        self.progress = Progress(*columns, console=console, transient=True)
        self.task: TaskID = self.progress.add_task("starting", total=None)
        self.finished = False

    def emit(self, record: logging.LogRecord) -> None:
        if not self.finished:  # Later warnings are printed with the closing table.
            console.print(f"Warning: {record.getMessage()}", style="yellow", markup=False)

    @hookimpl
    def dacycler_cycles_committed(self, commit: Commit) -> None:
        scores: dict[str, Any] = commit.scores["variables"] | commit.scores["streams"]
        shown = [
            f"{name} {label} {figures[key]:.3g}"
            for key, label in _HEADLINES.items()
            for name, figures in scores.items()
            if figures.get(key) is not None
        ]
        text = escape(", ".join(shown[:2]))
        self.progress.update(
            self.task, completed=commit.cycles[-1], total=commit.total, description=text
        )
        self.finished = commit.cycles[-1] == commit.total
