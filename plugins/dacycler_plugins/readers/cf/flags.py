"""Quality flags by CF 3.5: values, bit masks or both, as numbers or letters, several at once."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dacycler.api import Array, Mask, assumed, flag_code, flag_text, understood, warn
from dacycler_plugins.readers.cf.structure import short
from dacycler_plugins.readers.cf.values import Values
from dacycler_plugins.readers.meanings import Judgement, judge
from dacycler_plugins.state_files.netcdf import Stored

_USUAL_NAMES = ("{}_qc", "{}_flag", "{}_quality", "qc_{}", "{}_quality_control", "{}_qual", "{}dd")
_ARGO = "no_qc good probably_good probably_bad bad changed - - estimated missing"
"""The meanings of 0 to 9 in Argo's and OceanSITES' reference table 2."""
_LISTED = 12


class Condition(NamedTuple):
    """One meaning of a flag, and the observations for which it holds."""

    label: str
    judgement: Judgement
    holds: Mask
    exclusive: bool
    """Whether it is one of a list of alternatives, as against a bit that may be set."""


class Flags:
    """The flags of one variable's values. If any of them calls a value bad, it is suspect."""

    def __init__(self, values: Values, decided: Mapping[str, str]) -> None:
        self.values, self.path = values, values.path
        self.decided = {label.casefold(): choice for label, choice in decided.items()}
        self.heeded = values.request is not None and "quality" in values.request.extras

    def columns(self, placing: Sequence[str]) -> dict[str, Array]:
        """`quality`, which is the first flag, and `suspect`, which is NaN where nothing tells.

        The flags of the `placing` variables, the position, level and time, count too.
        """
        values, mapped = self.values, self.values.structure.mapped.get("quality")
        names = [values.require_along(mapped)] if mapped else self._flags_of(values.name)
        others = (
            []
            if mapped
            else [name for coordinate in placing for name in self._flags_of(coordinate)]
        )
        if not names:
            self._tell_of_loose_flags(others)
        if not (every := list(dict.fromkeys([*names, *others]))):
            return {}
        quality, bad = self._codes(every[0]), np.zeros(len(values), bool)
        explained = True
        for name in every:
            codes = quality if name == every[0] else self._codes(name)
            if conditions := list(self._conditions(values.variables[name], codes)):
                bad |= self._rejected(name, conditions)
            elif name == every[0] and names:
                explained = False
                understood(self.path, f"quality is {name}, which has no flag_meanings")
            elif np.nan_to_num(codes).any():
                self._doubt(
                    f"{name} has no flag_meanings, and passes all. reader.attributes can give them."
                )
        if not explained and not bad.any():
            return {"quality": quality}
        return {"quality": quality, "suspect": np.where(bad, 1.0, 0.0 if explained else np.nan)}

    def _flags_of(self, name: str) -> list[str]:
        values, variables = self.values, self.values.variables
        along = [other for other in values.along if other != name]
        keys = ("ancillary_variables", "quality_flag")
        listed = [other for key in keys for other in values.structure.listed(name, key)]
        usual = [pattern.format(short(name)).lower() for pattern in _USUAL_NAMES]
        if re.search("sst|sea_surface_temp", short(name)):
            usual.append("quality_level")
        if values.structure.roles[name] == "lat":
            usual.append("position_qc")
        found = [other for other in listed if other in along and _is_flag(variables[other])]
        found += [other for other in along if short(other).lower() in usual]
        # The first is what the archive keeps as the quality, so it must be one with numbers.
        return sorted(
            dict.fromkeys(found), key=lambda other: "flag_values" not in variables[other].attrs
        )

    def _codes(self, name: str) -> Array:
        """A flag's numbers. One that is outside its valid range is still a flag."""
        variable = self.values.variables[name]
        if variable.is_numeric:
            return self.values.take(name, variable.flags(), np.nan)
        return self.values.numbers(name)

    def _conditions(self, variable: Stored, codes: Array) -> Iterator[Condition]:
        attrs, known = _with_meanings(variable, self.values.structure.file.attrs), ~np.isnan(codes)
        meanings, masks = _words(attrs.get("flag_meanings")), _numbers(attrs.get("flag_masks"))
        values = _numbers(attrs.get("flag_values"))
        if not variable.is_numeric:
            values = _of_characters(attrs.get("flag_values"), values, len(meanings))
        if not meanings or not (values or masks):
            return
        if len(meanings) != len(values or masks):
            warn(
                self.path,
                f"{variable.name} has {len(meanings)} flag_meanings for {len(values or masks)} "
                "flags. They are paired in order. reader.attributes can correct them.",
                lasting=True,
            )
        verdicts = _words(attrs.get("flag_assessments"))
        judgements = [
            judge(word) for word in (verdicts if len(verdicts) == len(meanings) else meanings)
        ]
        width = 8 * variable.encoding.stored.itemsize if variable.is_numeric else 32
        if not masks:
            wrap = 2**width if variable.is_numeric and variable.encoding.stored.kind == "u" else 0
            for value, meaning, judgement in zip(values, meanings, judgements, strict=False):
                holds = (codes == value) | (codes == value + wrap * (value < 0))
                yield Condition(meaning, judgement, holds, exclusive=True)
                known &= ~holds
            for value in np.unique(codes[known])[:256]:
                yield Condition(flag_text(value), "unknown", codes == value, exclusive=True)
            return
        bits, whole = np.nan_to_num(codes).astype(np.int64), 2 ** min(width, 63) - 1
        if width == 64 and variable.encoding.stored.kind != "f":  # A float would lose low bits.
            bits = self.values.take(variable.name, variable.raw().astype(np.int64), 0)
        wanted = values if len(values) == len(masks) else [np.nan] * len(masks)
        for mask, value, meaning, judgement in zip(
            masks, wanted, meanings, judgements, strict=False
        ):
            chosen = bits & (int(mask) & whole)
            holds = chosen != 0 if np.isnan(value) else chosen == int(value) & whole
            yield Condition(meaning, judgement, holds & known, exclusive=False)
            if np.isnan(value) and judgement == "good":
                yield Condition(f"not_{meaning}", "unknown", ~holds & known, exclusive=False)

    def _rejected(self, name: str, conditions: list[Condition]) -> Mask:
        """Among alternatives of which one is called good, an unknown one is taken for bad."""
        strict = any(
            condition.judgement == "good" and condition.exclusive for condition in conditions
        )
        bad, rejected = np.zeros(len(self.values), bool), []
        unjudged: dict[bool, list[str]] = {True: [], False: []}
        for label, judgement, holds, exclusive in conditions:
            choice = self.decided.get(label.casefold())
            doubted = judgement == "unknown" and strict and exclusive and "low_quality" not in label
            if rejects := (choice == "reject" if choice else judgement == "bad" or doubted):
                bad |= holds
                rejected.append(label)
            if judgement == "unknown" and not choice and holds.any():
                unjudged[rejects].append(label)
        understood(self.path, f"the flag {name} rejects {_listed(rejected) or 'nothing'}")
        for rejects, labels in unjudged.items():
            if labels:
                example = f"{{{labels[0]!r}: {'accept' if rejects else 'reject'}}}"
                self._doubt(
                    f"in {name}, {_listed(labels)} cannot be judged, and "
                    f"{'count as bad' if rejects else 'pass'}. "
                    f"reader.flags decides, as in {example}."
                )
        return bad

    def _tell_of_loose_flags(self, used: Sequence[str]) -> None:
        """List the flags that no attribute ties to any variable, though they may concern this."""
        variables, structure = self.values.variables, self.values.structure
        tied = {
            other for name in variables for other in structure.listed(name, "ancillary_variables")
        }
        loose = [
            name
            for name in self.values.along
            if name not in (*tied, *used, self.values.name)
            and "bad" in map(judge, _words(variables[name].attrs.get("flag_meanings")))
        ]
        if loose and self.values.request:
            assumed(
                self.path,
                f"{self.values.name} has no flag, since nothing ties {_listed(loose)} to it. To "
                "heed one, name it in reader.columns.quality, and list the filter incoming.",
            )

    def _doubt(self, text: str) -> None:
        """An assumption about flags matters only to a stream that heeds them."""
        (assumed if self.heeded else understood)(self.path, text)


def _is_flag(variable: Stored) -> bool:
    attrs = variable.attrs
    named = re.search(r"_flag$|(^|_)qc($|_)", f"{attrs.get('standard_name')}".lower())
    return bool(
        {"flag_values", "flag_masks"} & attrs.keys()
        or named
        or re.search(r"(^|_)qc($|_)", short(variable.name).lower())
    )


def _with_meanings(variable: Stored, file_attrs: Mapping[str, Any]) -> Mapping[str, Any]:
    """A flag's attributes, with the meanings that Argo, MADIS and ARM state in their own ways."""
    attrs = variable.attrs
    if "flag_meanings" in attrs:
        return attrs
    if re.search(r"(argo|oceansites) reference table 2$", str(attrs.get("conventions")).lower()):
        table = [(n, word) for n, word in enumerate(_ARGO.split()) if word != "-"]
        return {"flag_values": [n for n, _ in table], "flag_meanings": [word for _, word in table]}
    letters = {
        key[-1]: text for key, text in file_attrs.items() if re.fullmatch(r"DD_value_\w", key)
    }
    if letters and variable.name.endswith("DD"):
        return {"flag_values": list(letters), "flag_meanings": list(letters.values())}
    for source in (attrs, file_attrs) if short(variable.name).startswith("qc_") else ():
        keys = {
            int(n[1]): key
            for key in source
            if (n := re.fullmatch(r"(?:qc_)?bit_(\d+)_assessment", key))
        }
        if keys:
            return {
                "flag_masks": [2 ** (bit - 1) for bit in keys],
                "flag_meanings": [f"bit_{bit}" for bit in keys],
                "flag_assessments": [source[key] for key in keys.values()],
            }
    return attrs


def _words(attribute: Any) -> list[str]:
    """The meanings in an attribute. Some makers part them with commas, or give a list."""
    if attribute is None or not isinstance(attribute, str):
        return [
            "_".join(str(word).split())
            for word in ([] if attribute is None else np.ravel(attribute))
        ]
    parts = attribute.split(",") if "," in attribute else attribute.split()
    return ["_".join(part.split()) for part in parts if part.strip()]


def _numbers(attribute: Any) -> list[float]:
    """The flags in an attribute, as their codes."""
    if isinstance(attribute, bytes):
        attribute = attribute.decode("latin-1")
    if isinstance(attribute, str):
        parts = re.findall(r"[^\s,;'\"\[\]]+", attribute)
        parts = [str(int(p, 16)) if re.fullmatch("0x[0-9a-fA-F]+", p) else p for p in parts]
        return [flag_code(re.sub(r"^(-?[\d.]+)U?[bBsSLf]+$", r"\1", part)) for part in parts]
    return [] if attribute is None else [flag_code(str(part)) for part in np.ravel(attribute)]


def _of_characters(attribute: Any, codes: list[float], count: int) -> list[float]:
    """The flags of a variable of characters, which may be run together or be given as bytes."""
    if isinstance(attribute, str) and len(codes) == 1 and len(attribute) == count:
        return [flag_code(character) for character in attribute]
    if not isinstance(attribute, str | bytes) and all(32 <= code < 127 for code in codes):
        return [flag_code(chr(int(code))) for code in codes]
    return codes


def _listed(labels: Sequence[str]) -> str:
    return ", ".join(labels[:_LISTED]) + f" and {len(labels) - _LISTED} more" * (
        len(labels) > _LISTED
    )
