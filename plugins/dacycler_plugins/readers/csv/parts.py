"""A time that is split over columns, joined into one."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from dacycler.api import assumed, understood
from dacycler_plugins.readers.csv.table import Column, Table, matching


def whole_time(table: Table, named_date: str | None, form: str | None) -> tuple[Column, str | None]:
    """The time with all its parts, and its format, if the config gives one.

    A time of day alone has the date in the file's name, if that has one.
    """
    columns = table.columns
    time, date = columns["time"], columns.get("date")
    if "year" in columns:
        year, last = _whole(columns["year"]), _whole(date or time)
        middle = (_whole(columns["month"]), last) if "month" in columns else (_padded(last, 3),)
        day = _joined("-", year, *middle)
        time, date = (time, day) if date else (day, None)
    elif date is None and named_date and _is_time_of_day(table, form):
        understood(table.path, "the date is that in the file's name")
        date = Column("the file's date", pa.array([named_date] * len(time.cells)))
        form = form and f"%Y-%m-%d {form}"
    if date is None or (pc.mean(pc.utf8_length(time.text)).as_py() or 0) > 15:
        return time, form
    if "hour" in columns and not form and matching(date.text, r".*\d[T ]\d\d?:\d\d.*").any():
        return date, form
    if "minute" in columns:
        parts = time, *(columns[role] for role in ("minute", "second") if role in columns)
        time = _joined(":", *(_padded(_whole(part), 2) for part in parts))
    elif digits := _digits_of_clock(time):
        time = _padded(_whole(time), digits)
        pattern = r"^(\d\d)" + r"(\d\d)" * (digits // 2 - 1) + "$"
        colons = pc.replace_substring_regex(time.text, pattern, r"\1:\2" + r":\3" * (digits > 4))
        time = time if form else Column(time.name, colons)
    elif "hour" in columns:
        time = _padded(_of_hours(table, time), 2)
    return _joined(" ", date, time), form


def _is_time_of_day(table: Table, form: str | None) -> bool:
    if form:
        return not re.search("%[Yyjdx]|since|unix", form)
    time = table.columns["time"]
    clocks = matching(time.text, r"\d\d?:[\d:.]+ ?\w*|").all()
    return bool(clocks or "hour" in table.columns or re.search("hhmm|hrmn|hour", time.name.lower()))


def _digits_of_clock(time: Column) -> int:
    """4 or 6 if times of day are written as 330 or 33000 for half past three, and otherwise 0."""
    if not matching(time.distinct, r"\d{0,6}(\.0+)?").all():
        return 0
    longest, name = max(len(text.partition(".")[0]) for text in time.texts), time.name.lower()
    if longest > 4 or "hhmmss" in name:
        return 6
    return 4 * bool(longest > 2 or re.search("hhmm|hrmn", name))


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
    """Drop the .0 that a spreadsheet gives whole numbers."""
    return Column(part.name, pc.replace_substring_regex(part.text, r"^(\d+)[.,]0+$", r"\1"))


def _padded(part: Column, digits: int) -> Column:
    """Add leading zeros. What follows the whole number does not count among the digits."""
    texts = part.text
    for short in range(1, digits):
        texts = pc.replace_substring_regex(texts, rf"^(\d{{{short}}}(?:\D|$))", r"0\1")
    return Column(part.name, texts)


def _joined(mark: str, *parts: Column) -> Column:
    """Join columns with a mark. A cell is empty where any of its parts is."""
    nothing = pa.scalar(None, pa.string())
    texts = [pc.if_else(pc.equal(part.text, ""), nothing, part.text) for part in parts]
    whole = pc.binary_join_element_wise(*texts, mark).fill_null("")
    return Column(" ".join(part.name for part in parts), whole)
