"""A time that is split over columns, joined into one."""

import pyarrow as pa
import pyarrow.compute as pc

from dacycler.api import assumed, understood
from dacycler_plugins.readers.csv.table import Column, Table, matching


def whole_time(table: Table, named_date: str | None) -> Column:
    """The time with all its parts. A time of day alone has the date in the file's name, if any."""
    columns = table.columns
    time, date = columns["time"], columns.get("date")
    if "year" in columns:
        year, last = _whole(columns["year"]), _whole(date or time)
        middle = (_whole(columns["month"]), last) if "month" in columns else (_padded(last, 3),)
        day = _joined("-", year, *middle)
        time, date = (time, day) if date else (day, None)
    elif date is None and named_date and matching(time.text, r"\d\d?:[\d:.]+ ?\w*|").all():
        understood(table.path, "the date is that in the file's name")
        date = Column("the file's date", pa.array([named_date] * len(time.cells)))
    if date is None or (pc.mean(pc.utf8_length(time.text)).as_py() or 0) > 15:
        return time
    if "hour" in columns and "minute" not in columns:
        time = _of_hours(table, time)
    if "minute" in columns:
        later = [
            _padded(_whole(columns[role]), 2) for role in ("minute", "second") if role in columns
        ]
        time = _joined(":", _whole(time), *later)
    return _joined(" ", date, time)


def _of_hours(table: Table, hours: Column) -> Column:
    """Hours with a decimal mark, unless all of them could be hours and minutes, as 12.30 could."""
    broken = matching(hours.distinct, r"\d\d?[.,]\d+")
    if not broken.any() or matching(hours.distinct, r"\d\d?[.,]0+")[broken].all():
        return _whole(hours)
    if matching(hours.distinct, r"\d\d?[.,][0-5]\d")[broken].all():
        assumed(
            table.path,
            f'in "{hours.name}", 12.30 is half past twelve, and not 12.3 hours. To confirm that, '
            "name the column in reader.columns.time. Decimal hours need other than two digits.",
        )
        return hours
    texts = list(hours.texts)
    for n in broken.nonzero()[0]:
        minutes, second = divmod(round(3600 * float(texts[n].replace(",", "."))), 60)
        texts[n] = f"{minutes // 60}:{minutes % 60:02}:{second:02}"
    return Column(hours.name, pa.array(texts).take(hours.codes))


def _whole(part: Column) -> Column:
    """Without the .0 that a spreadsheet gives whole numbers."""
    return Column(part.name, pc.replace_substring_regex(part.text, r"^(\d+)[.,]0+$", r"\1"))


def _padded(part: Column, digits: int) -> Column:
    """With leading zeros. A second's fraction does not count among the digits."""
    texts = pc.replace_substring_regex(part.text, r"^(\d[.,])", r"0\1")
    return Column(part.name, pc.if_else(pc.equal(texts, ""), "", pc.utf8_lpad(texts, digits, "0")))


def _joined(mark: str, *parts: Column) -> Column:
    """Empty where any part is."""
    nothing = pa.scalar(None, pa.string())
    texts = [pc.if_else(pc.equal(part.text, ""), nothing, part.text) for part in parts]
    whole = pc.binary_join_element_wise(*texts, mark).fill_null("")
    return Column(" ".join(part.name for part in parts), whole)
