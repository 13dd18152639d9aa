"""Opening a netCDF file, compressed or not, and refusing one that is not whole."""

import contextlib
import io
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Literal

from dacycler.api import NETCDF_LOCK, InputError, explaining, open_bytes
from dacycler_plugins.state_files.netcdf.classic import needed_size


@contextlib.contextmanager
def open_netcdf(path: Path, mode: Literal["r", "r+"] = "r") -> Iterator[Any]:
    """A netCDF4 Dataset. Whatever goes wrong in reading it is an error that names it."""
    import netCDF4

    with (
        _unzipped(path) if mode == "r" else contextlib.nullcontext(path) as plain,
        NETCDF_LOCK,
        explained(path, "netCDF"),
        netCDF4.Dataset(plain, mode) as file,
    ):
        if file.data_model.startswith("NETCDF3"):
            with plain.open("rb") as raw:
                needed, size = needed_size(raw), plain.stat().st_size
            if size < needed:
                raise InputError(
                    f"{path}: it is truncated: it has {size} bytes, and its header needs {needed}."
                )
        yield file


def is_netcdf(head: bytes) -> bool:
    """Whether a file starts as netCDF or HDF5 does."""
    return head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"))


def is_netcdf_with(path: Path, head: bytes, has_layout: Callable[[Any], bool]) -> bool:
    """Whether a file is netCDF, and its Dataset has the layout of some format."""
    if not is_netcdf(head):
        return False
    with open_netcdf(path) as file:
        return has_layout(file)


@contextlib.contextmanager
def explained(path: Path, kind: str) -> Iterator[None]:
    """Turn a library's failure to read a file into an error that names it."""
    try:
        yield
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{path}: it cannot be read as {kind}: {error}") from error


@contextlib.contextmanager
def _unzipped(path: Path) -> Iterator[Path]:
    """The file itself, or if it is compressed, a plain copy that lasts for the block."""
    with contextlib.ExitStack() as stack:
        with explaining(path), open_bytes(path) as source:
            if not isinstance(source, io.BufferedReader):
                path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "unzipped.nc")
                with path.open("wb") as target:
                    shutil.copyfileobj(source, target)
        yield path
