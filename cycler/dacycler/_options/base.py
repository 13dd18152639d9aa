"""The base of every config section: strict about keys, and aware of where it was written."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias, get_args
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, PrivateAttr, model_validator
from pydantic_core import PydanticCustomError, to_jsonable_python

from dacycler._core.errors import InputError, suggest
from dacycler._options.values import Value

Key: TypeAlias = tuple[str | int, ...]


def dotted(key: Key) -> str:
    """Format a key as users write it: `observations.0.error`."""
    return ".".join(map(str, key))


@dataclass
class Origins:
    """Where each key of a config came from, such as `run.yaml:12` or `--set`."""

    places: dict[Key, str] = field(default_factory=lambda: {(): "config"})
    folder: Path = field(default_factory=Path.cwd)

    def describe(self, key: Key) -> str:
        """Format a place as `run.yaml:12: analysis.type`. An absent key gets its section's line."""
        known = next(key[:n] for n in range(len(key), -1, -1) if key[:n] in self.places)
        return f"{self.places[known]}: {dotted(key) or 'the config'}"


def refusal(key: str, sentence: str) -> PydanticCustomError:
    """Make a validation error about one key of a section. `sentence` follows the key's name."""
    return PydanticCustomError("refusal", "{sentence}", {"key": key, "sentence": sentence})


class Options(BaseModel):
    """A section of the config. Its fields are its keys, and their docstrings are its help."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )
    _origins: Origins = PrivateAttr(default_factory=Origins)
    _key: Key = PrivateAttr(default=())

    @property
    def config_folder(self) -> Path:
        """The folder of the config file, to which the config's paths are relative."""
        return self._origins.folder

    def fault(self, message: str, key: str = "") -> InputError:
        """Make an error about this section or one of its keys, with the file and line."""
        place = self._origins.describe((*self._key, key) if key else self._key)
        return InputError(f"{place}: {message}")

    @classmethod
    def _label(cls) -> str:
        return "this section"

    @model_validator(mode="before")
    @classmethod
    def _refuse_strangers(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key, value in data.items():
                if key not in cls.model_fields:
                    hint = suggest(str(key), cls.model_fields)
                    raise refusal(key, f"is not an option of {cls._label()}. {hint}")
                # pydantic would read `true` as the number 1.
                kind = cls.model_fields[key].annotation
                if isinstance(value, bool) and not {bool, Any} & {kind, *get_args(kind)}:
                    raise refusal(key, "cannot be true or false.")
        return data

    def _resolved(self) -> dict[str, Any]:
        return {name: resolve(getattr(self, name)) for name in type(self).model_fields}


def resolve(value: Any) -> Any:
    """Return a config, or a part of one, as JSON values with the defaults filled in."""
    if isinstance(value, Options):
        return value._resolved()
    if isinstance(value, Value | ZoneInfo):
        return str(value)
    if isinstance(value, Mapping):
        return {str(key): resolve(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [resolve(item) for item in value]
    return to_jsonable_python(value)


def sections(value: Any, key: Key = ()) -> Iterator[tuple[Key, Options]]:
    """Yield every section of a config, at any depth, with its key."""
    if isinstance(value, Options):
        yield key, value
        value = dict(value)
    if isinstance(value, Mapping | list | tuple):
        for name, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from sections(item, (*key, name))


def locate(config: Options, origins: Origins) -> None:
    """Tell every section where it was written."""
    for key, section in sections(config):
        section._origins, section._key = origins, key
