"""Evaluating a parametric vertical coordinate from the terms that a model's file holds."""

import re
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dacycler._core.arrays import HUGE, Array
from dacycler._grid.vertical import GRAVITY, is_geopotential, unit_scale
from dacycler._grid_metadata.formulas import DOUBLE_SIGMA, FORMULAS, HYBRID_PRESSURE

if TYPE_CHECKING:
    import xarray as xr

_NCAR = {"a": "A_var", "b": "B_var", "p0": "P0_var", "ps": "PS_var"}
_ALIASES = {
    "hybrid_sigma_pressure": HYBRID_PRESSURE,
    "ocean_sigma/general_coordinate": "ocean_sigma_coordinate",
}
"""The standard names that CDO and FVCOM write."""
_CONSTANTS = ("p0", "ptop", "ztop", "depth_c", "z1", "z2", "href", "k_c", "nsigma")
_NO_UNITS = ("", "1", "-", "~", "none", "unknown", "nondimensional", "dimensionless", "unitless")


class Unevaluable(Exception):
    """Why a formula cannot be evaluated, and what would let it be."""

    def __init__(self, reason: str, remedy: str) -> None:
        super().__init__(reason, remedy)
        self.reason, self.remedy = reason, remedy


class Term(NamedTuple):
    """A term from which levels are computed."""

    name: str
    """The file's variable, or nothing if the term is omitted."""
    scale: float
    """The factor that brings it to the units of the levels."""
    array: "xr.Variable"


class Levels(NamedTuple):
    """The pressures, heights or depths along a dimension."""

    name: str
    array: "xr.Variable"
    """The array has that dimension, and the horizontal ones if the levels vary by column."""
    origin: str = ""
    sources: tuple[str, ...] = ()
    """The variables whose sum it is, unless it comes from a formula."""
    assumptions: tuple[str, ...] = ()
    nominal: "Levels | None" = None
    """The auxiliary coordinate that stands for them in every column, if there is one."""
    function: Callable[..., Array] | None = None
    terms: Mapping[str, Term] = MappingProxyType({})
    """The arguments from which `function` computes the levels."""


def is_parametric(attrs: Mapping[Any, Any]) -> bool:
    """Tell whether a coordinate's own values only stand for those of a formula."""
    standard = str(attrs.get("standard_name", "")).strip()
    return bool(terms_of(attrs)) or standard in FORMULAS or standard in _ALIASES


def terms_of(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """The variable of each term, from `formula_terms` or from NCAR's older attributes."""
    found = re.findall(r"(\w+)\s*:\s*([^\s,]+)", str(attrs.get("formula_terms", "")))
    if not found and "B_var" in attrs:
        found = [(term, str(attrs[key]).strip()) for term, key in _NCAR.items() if key in attrs]
    return {term.lower(): name for term, name in found}


def evaluate(member: "xr.Dataset", label: str, dim: str) -> Levels:
    """Compute the levels that the coordinate `label` stands for, or raise Unevaluable."""
    return _Evaluation(member, label, dim).levels()


class _Evaluation:
    def __init__(self, member: "xr.Dataset", label: str, dim: str) -> None:
        self.member, self.label, self.dim = member, label, dim
        self.attrs = member.variables[label].attrs
        self.names = terms_of(self.attrs)
        self.assumptions: list[str] = []
        self.standard = self._standard_name()
        self.formula = FORMULAS[self.standard]
        self.base = "Pa" if self.formula.kind == "pressure" else "m"

    def levels(self) -> Levels:
        import xarray as xr

        omitted = self._omitted()
        terms = {term: self._term(term) for term in self.formula.terms if term in self.names}
        if self.standard == HYBRID_PRESSURE and "a" in terms and self._a_is_pressure(terms):
            terms["ap"], self.names["ap"] = terms.pop("a"), self.names["a"]
        elif "a" in terms and "p0" in omitted and terms["a"].any():
            self.assumptions.append(
                f"p0 is zero, since the formula_terms of {self.label} omit it. If it is not, set "
                f"{self._setting(self.names | {'p0': '100000'})}."
            )
        units, scales = self._units(terms)
        sizes = {self.dim: self.member.sizes[self.dim]}
        sizes |= {str(d): n for term in terms.values() for d, n in term.sizes.items()}
        arguments = dict.fromkeys(self.formula.terms, np.zeros([1] * len(sizes)))
        for term, array in terms.items():
            arguments[term] = array.set_dims(list(sizes)).to_numpy() * scales.get(term, 1)
        values = np.broadcast_to(self._computed(arguments), tuple(sizes.values()))
        self._check(values, omitted)
        kind = self._kind(values)
        attrs = {"units": units, "positive": "up" if kind == "height" else "down"}
        zero = f", with {' and '.join(omitted)} omitted and so zero" if omitted else ""
        array = xr.Variable(tuple(sizes), values, attrs)
        parts = dict.fromkeys(self.formula.terms, Term("", 1.0, xr.Variable((), 0.0)))
        parts |= {t: Term(self.names[t], scales.get(t, 1.0), held) for t, held in terms.items()}
        origin, function = self.standard + zero, self.formula.function
        return Levels(kind, array, origin, (), tuple(self.assumptions), None, function, parts)

    def _setting(self, names: Mapping[str, str], **attrs: str) -> str:
        text = " ".join(f"{term}: {name}" for term, name in names.items())
        given = attrs | ({"formula_terms": f'"{text}"'} if text else {})
        listed = ", ".join(f"{key}: {value}" for key, value in given.items())
        return f"grid: {{attributes: {{{self.label}: {{{listed}}}}}}}"

    def _standard_name(self) -> str:
        standard = str(self.attrs.get("standard_name", "")).strip()
        standard = _ALIASES.get(standard, standard)
        if standard in FORMULAS:
            return standard
        if "B_var" in self.attrs or {"b", "ps"} <= self.names.keys():
            return HYBRID_PRESSURE
        fitting = [
            name for name, formula in FORMULAS.items() if {*formula.terms} == self.names.keys()
        ]
        if len(fitting) == 1:
            return fitting[0]
        raise Unevaluable(
            "its standard_name is none of those in CF Appendix D",
            f"set {self._setting({}, standard_name=' or '.join(fitting) or 'NAME')}",
        )

    def _omitted(self) -> list[str]:
        """The terms that count as zero. A misspelt term must not pass for an omitted one."""
        unused = ("a", "p0") if "ap" in self.names else ("ap",)
        spare = {"nsigma", *(unused if self.standard == HYBRID_PRESSURE else ())}
        omitted = [term for term in self.formula.terms if term not in {*self.names, *spare}]
        strange = [term for term in self.names if term not in self.formula.terms]
        if not self.names or (strange and omitted):
            known = {term: name for term, name in self.names.items() if term not in strange}
            raise Unevaluable(
                f"{self.standard} has no term {strange[0]}"
                if strange
                else "it has no formula_terms",
                f"set {self._setting(known | dict.fromkeys(omitted, 'VARIABLE'))}",
            )
        if "ap" in self.names and self.standard == HYBRID_PRESSURE:
            self.names = {term: name for term, name in self.names.items() if term not in unused}
        return omitted

    def _term(self, term: str) -> "xr.Variable":
        """A term's values. A number in place of a variable's name is in pascals or metres."""
        import xarray as xr

        name = self.names[term]
        if name not in self.member.variables:
            try:
                units = self.base if term in self.formula.dimensional else "1"
                return xr.Variable((), float(name), {"units": units})
            except ValueError:
                raise self._lacking(term) from None
        array = self.member.variables[name].to_base_variable()
        if array.dtype.kind not in "fiu":
            raise self._lacking(term)
        array = array.squeeze([d for d, size in array.sizes.items() if size == 1 and d != self.dim])
        values = array.to_numpy().astype(float)
        array = xr.Variable(array.dims, np.where(abs(values) < HUGE, values, np.nan), array.attrs)
        coefficient = self.standard == HYBRID_PRESSURE and term in ("a", "ap", "b")
        if coefficient and array.ndim == 1 and array.dims != (self.dim,):
            return xr.Variable(
                self.dim, array.to_numpy()[self._rows(name, len(array))], array.attrs
            )
        return array

    def _rows(self, name: str, count: int) -> Any:
        """CDO keeps all the coefficients on their own dimension, and numbers levels from 1."""
        numbers = self.member.variables[self.label].to_numpy()
        if numbers.dtype.kind in "fiu" and np.isin(numbers, np.arange(1, count + 1)).all():
            interfaces = count == len(numbers) + 1 and re.search("hy[ab]i|bnds", name)
            if not interfaces:
                return numbers.astype(int) - 1
        if count != len(numbers):
            raise Unevaluable(
                f"{name} has {count} values for {len(numbers)} levels",
                f"name those of these levels in {self._setting(self.names)}",
            )
        return slice(None)

    def _lacking(self, term: str) -> Unevaluable:
        name, unit = self.names[term], f" in {self.base}" * (term in self.formula.dimensional)
        remedy = f"set grid.file to a file that has {name}"
        if term in _CONSTANTS or term == "eta":
            example = self.names | {term: {"p0": "100000", "eta": "0"}.get(term, "NUMBER")}
            remedy = f"give its value{unit}, as in {self._setting(example)}, or {remedy}"
        else:
            akin = (str(key) for key in self.member.variables if name.lower() in str(key).lower())
            example = self.names | {term: next(akin, "VARIABLE")}
            remedy = f"name the right variable, as in {self._setting(example)}, or {remedy}"
        return Unevaluable(f"the file has no {name} for its term {term}", remedy)

    def _a_is_pressure(self, terms: Mapping[str, "xr.Variable"]) -> bool:
        """Many files call the term `a` where they mean `ap`. A fraction is never above 1."""
        stated = unit_scale(str(terms["a"].attrs.get("units", "")), "Pa")
        return bool((abs(terms["a"]) > 1.5).any() or (stated and "p0" not in terms))

    def _units(self, terms: Mapping[str, "xr.Variable"]) -> tuple[str, dict[str, float]]:
        """The result's unit, and the factor that brings each dimensional term to it."""
        scales: dict[str, float] = {}
        units, lead = self.base, 0.0
        for term in (term for term in self.formula.dimensional if term in terms):
            stated = str(terms[term].attrs.get("units", "")).strip()
            if stated.lower() in _NO_UNITS:
                stated = self._guessed_units(term, terms[term].to_numpy(), units)
            scale = unit_scale(stated, self.base)
            if not lead:
                units, lead = (stated, scale) if scale else (self.base, 1.0)
            if not scale and self.base == "m" and is_geopotential(stated):
                scale = 1 / GRAVITY
            if not scale:
                raise self._without_units(term, f"is in {stated}")
            scales[term] = self._sign(term, terms[term]) * scale / lead
        return units, scales

    def _guessed_units(self, term: str, values: Array, usual: str) -> str:
        greatest, name = np.nan_to_num(np.abs(values)).max(), self.names[term]
        if not greatest and term != self.formula.dimensional[0]:
            return usual
        if self.base == "Pa" and term in ("ps", "p0"):
            if not (400 < greatest < 1200 or 4e4 < greatest < 1.2e5):
                raise self._without_units(term, "has no units, and is no surface pressure")
            usual = "hPa" if greatest < 2000 else "Pa"
        elif self.base == "Pa" and greatest > 1200:
            usual = "Pa"
        self.assumptions.append(
            f"{name} has no units, and is in {usual}. If it is not, set "
            f"grid: {{attributes: {{{name}: {{units: UNITS}}}}}}."
        )
        return usual

    def _without_units(self, term: str, fault: str) -> Unevaluable:
        name = self.names[term]
        return Unevaluable(
            f"its term {term}, {name}, {fault}",
            f"give its true units, as in grid: {{attributes: {{{name}: {{units: {self.base}}}}}}}",
        )

    def _sign(self, term: str, array: "xr.Variable") -> float:
        """The appendix's depth is positive and its zlev negative, and some files have neither."""
        if term not in ("depth", "zlev") or self.standard == DOUBLE_SIGMA:
            return 1.0
        values = np.nan_to_num(array.to_numpy()) * (1 if term == "depth" else -1)
        if values.max() > 0 or not values.any():
            return 1.0
        way = "up" if term == "depth" else "down"
        if str(array.attrs.get("positive", "")).lower() != way:
            self.assumptions.append(
                f"{self.names[term]} is positive {way}wards, since it would otherwise put the "
                f"levels of {self.label} above the sea."
            )
        return -1.0

    def _computed(self, arguments: Mapping[str, Array]) -> Array:
        try:
            with np.errstate(all="ignore"):
                values = self.formula.function(**arguments)
        except ValueError as error:
            setting = self._setting(self.names | {"nsigma": "NUMBER"})
            raise Unevaluable(str(error), f"set {setting}") from None
        return np.where(np.isfinite(values), values, np.nan)

    def _check(self, values: Array, omitted: list[str]) -> None:
        """Some column must have all its levels, apart from each other."""
        columns = values.reshape(len(values), -1)
        whole = np.flatnonzero(np.isfinite(columns).all(axis=0))
        sample = np.sort(columns[:, whole[:: len(whole) // 10_000 + 1]], axis=0)
        if not (np.diff(sample, axis=0) > 0).all(axis=0).any():
            raise Unevaluable(
                "its terms give no column a value for each level, apart from the others",
                f"correct them in {self._setting(self.names | dict.fromkeys(omitted, 'VARIABLE'))}",
            )

    def _kind(self, values: Array) -> str:
        """CF calls the double sigma formula a height, though its usual terms give depths."""
        if self.standard != DOUBLE_SIGMA or np.nanmin(values) < 0:
            return self.formula.kind
        if str(self.attrs.get("positive", "")).lower() == "down":
            return "depth"
        self.assumptions.append(
            f"the levels of {self.label} are heights, as CF defines them, though all are above "
            f"the sea. If they are depths, set {self._setting({}, positive='down')}."
        )
        return "height"
