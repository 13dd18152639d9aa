"""Files as editors and spreadsheets save and read them."""

import bz2
import codecs
import contextlib
import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TextIO

from dacycler._core.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def unicode_encoding(head: bytes) -> str:
    """Return the Unicode encoding that a file's first bytes indicate, by default UTF-8."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in most odd or most even bytes.
    even, odd = head[0:200:2], head[1:200:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and not odd.count(0):
        return "utf-16-be"
    return "utf-8-sig"


def open_bytes(path: Path) -> gzip.GzipFile | bz2.BZ2File | io.BufferedReader:
    """Open a file to read bytes, and decompress it if it is gzip or bzip2."""
    with path.open("rb") as file:
        head = file.read(10)
    if head.startswith(b"BZh") and head.endswith(b"1AY&SY"):
        return bz2.BZ2File(path)
    return gzip.GzipFile(path) if head.startswith(b"\x1f\x8b") else path.open("rb")


@contextlib.contextmanager
def explaining(path: Path) -> Iterator[None]:
    """Turn a failure to read a file into an error that names it."""
    try:
        yield
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip file is truncated or damaged: {error}.") from None
    except OSError as error:
        raise InputError(f"{path}: it cannot be read: {error.strerror or error}.") from None


def write_table(table: "pd.DataFrame", file: TextIO) -> None:
    """Write a table as CSV. Text that a spreadsheet would take for a formula is escaped with a
    leading apostrophe.
    """

    def inert(texts: Any) -> Any:
        # Where semicolons or tabs are the delimiter, a cell may start after one of those too.
        return texts.str.replace(r'(^|[;\t\r\n])([ "]*[-=+@])', r"\1'\2", regex=True)

    words = {
        name: inert(column.astype("str"))
        for name, column in table.items()
        if column.dtype.kind in "OT"
    }
    table = table.assign(
        **{str(name): column.where(table[name].notna()) for name, column in words.items()}
    )
    table.set_axis(inert(table.columns), axis=1).to_csv(file, index=False, lineterminator="\n")
