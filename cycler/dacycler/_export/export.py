"""The `export` call, which writes an archive's results in another format."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from dacycler._archive.reader import Archive
from dacycler._core.errors import InputError, RunError, suggest
from dacycler._export.feedback import read_feedback, write_csv
from dacycler._export.ioda import write_ioda
from dacycler._export.obs_seq import write_obs_seq
from dacycler._export.states import write_netcdf

_OF_OBSERVATIONS = {"csv": write_csv, "ioda": write_ioda, "obs_seq": write_obs_seq}


def export(
    archive: Archive | str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    format: str | None = None,
    group: str | None = None,
    cycle: int | None = None,
) -> Path:
    """Write a file, replacing `output`, and return its path.

    As `netcdf`, a variable `x` gives `x` (the analysis mean), `x_spread`, `x_background`,
    `x_background_spread` and, if the run has them, `x_truth`, `x_smoothed` and `x_inflation`.
    With `group`, that group as it stands. `csv`, `obs_seq` and `ioda` hold the observations with
    their feedback: all, or those of one `group`. `cycle` chooses one cycle, in any format. The
    default format is `csv` or `obs_seq` if the output's name says so, and otherwise `netcdf`.
    """
    archive = archive if isinstance(archive, Archive) else Archive(archive)
    target = Path(output).absolute()
    usual = "obs_seq" if "obs_seq" in target.name else "netcdf"
    format = format or ("csv" if target.suffix.lower() == ".csv" else usual)
    if format not in (known := ("netcdf", *_OF_OBSERVATIONS)):
        raise InputError(f"{format} is not a format to export. {suggest(format, known)}")
    if not archive.cycles_done:
        raise InputError(
            f"{archive.path}: no cycle is committed yet, so there is nothing to export."
        )
    if cycle is not None and not 1 <= cycle <= archive.cycles_done:
        raise InputError(f"{archive.path} has cycles 1 to {archive.cycles_done}, and not {cycle}.")
    with writing(output, [archive]) as aside:
        if format == "netcdf":
            write_netcdf(archive, group, cycle, aside)
        else:
            _OF_OBSERVATIONS[format](read_feedback(archive, group, cycle), aside)
    return target


@contextlib.contextmanager
def writing(output: str | os.PathLike[str], sources: Sequence[Archive]) -> Iterator[Path]:
    """Yield a temporary file to write, which then replaces the output atomically."""
    target = Path(output).absolute()
    if target.is_dir() or not target.parent.is_dir():
        raise InputError(f"{output}: the output must be a file in a folder that exists.")
    if any(target.resolve().is_relative_to(Path(source.path).resolve()) for source in sources):
        raise InputError(f"{output}: the output cannot be inside the archive.")
    aside = target.with_name(f".{target.name}.part")
    try:
        yield aside
        with aside.open("rb") as file:
            os.fsync(file.fileno())
        aside.replace(target)
    except (OSError, RuntimeError) as error:
        raise RunError(f"{output}: could not be written: {error}.") from error
    finally:
        aside.unlink(missing_ok=True)
