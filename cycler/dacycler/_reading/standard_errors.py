"""A file's errors, brought to standard deviations in the units of its values."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from dacycler._core.arrays import Array
from dacycler._core.errors import InputError
from dacycler._core.observations import Observations
from dacycler._core.remarks import assumed, understood, warn
from dacycler._core.units import UnknownUnit, error_conversion, root_of, usual_unit
from dacycler._interfaces.reader import Request


def with_standard_errors(
    reports: Observations, units: str | None, request: Request | None, path: Path, salinity: bool
) -> Observations:
    """Turn errors that have units of their own into standard deviations in those of the values."""
    if not units or units == reports.units or np.isnan(reports.error).all():
        return reports
    model = request and str(request.variable.attrs.get("units") or "")
    target = (request and request.units) or reports.units or model
    fraction = bool(target) and usual_unit(target or "") in ("percent", "1")
    scale: Array | float = 1.0
    if units == "variance":
        power, what = 0.5, "is a variance, so its root is taken"
    elif usual_unit(units) == "percent" and target and not fraction:
        scale, power, what = np.abs(reports.value) / 100, 1.0, "is in percent of each value"
    elif usual_unit(units) == "1" and usual_unit(target or "1") != "1" and not salinity:
        if request is None or request.needs_error:  # Makers write 1 where they mean nothing.
            text = f"the errors have the unit 1, and are in {target} as the values are."
            assumed(path, f"{text} reader.column_units.error decides.")
        return reports
    elif not target:
        power, what = 0.5 if root_of(units) else 1.0, f"is a variance, in {units}"
        if usual_unit(units) == "percent":
            text = "the values, which have no units, are in % as their errors are."
            assumed(path, f"{text} If the errors are relative, set reader.column_units.value.")
    else:
        try:
            scale, power = error_conversion(units, target, salinity=salinity)
        except ValueError as fault:
            return _with_doubtful_errors(reports, fault, request, path)
        what = f"is converted from {'a variance in ' * (power != 1)}{units} to {target}"
    if power != 1 or np.any(scale != 1):
        understood(path, f"the error {what}")
    with np.errstate(invalid="ignore"):
        return replace(reports, error=(scale * reports.error) ** power)


def _with_doubtful_errors(
    reports: Observations, fault: ValueError, request: Request | None, path: Path
) -> Observations:
    """Keep errors whose unit is unknown. Do not use errors whose unit is of another quantity."""
    setting = "reader.column_units.error"
    if isinstance(fault, UnknownUnit):
        if request is None or request.needs_error:
            assumed(path, f"the errors are in the values' unit, for {fault}. {setting} decides.")
        return reports
    if request and request.needs_error:
        raise InputError(
            f"{path}: its errors do not fit its values: {fault}. Give the stream an error, or if "
            f"the file is wrong about the unit, set {setting}."
        )
    if request is None:
        warn(path, f"its errors are left out, for {fault}. {setting} can correct their unit.")
    return replace(reports, error=np.full(len(reports), np.nan))
