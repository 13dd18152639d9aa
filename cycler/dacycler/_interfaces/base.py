"""What all plugins share: options, a name, and being chosen by `type`."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

from pydantic_core import core_schema

from dacycler._options.base import Options, refusal
from dacycler._options.values import Location

KINDS = {
    "model": "model",
    "initial": "ensemble.initial",
    "covariance": "model_error",
    "reader": "observations.0.reader",
    "derivation": "derivations",
    "operator": "observations.0.operator",
    "filter": "observations.0.filters",
    "scheme": "analysis",
    "inflation": "analysis.inflation",
    "transform": "anamorphosis.x",
    "observer": "observers",
}
"""Each kind of plugin, and a key of the config that takes one, or a list if it is `LISTED`."""
LISTED = ("covariance", "derivation", "filter", "inflation", "observer")


class Plugin(Options):
    """The base class of all plugins: a set of options, with the methods that use them.

    Subclass a kind of plugin and name it: `class Mine(Model, name="mine")`.

    A plugin is immutable, and may be called from several threads or pickled to other processes.
    """

    plugin_kind: ClassVar[str] = ""
    """The kind of plugin, such as model or reader. The base class of each kind sets it."""
    plugin_name: ClassVar[str] = ""
    """The name by which a config's `type` key chooses the plugin."""
    operational: ClassVar[tuple[str, ...]] = ()
    """The options that do not decide a result, and so may change while an archive is resumed."""
    runs_code: ClassVar[bool] = False
    """True if its options name a command or a file to execute."""
    streamed: ClassVar[tuple[str, ...]] = ()
    """The options whose files are read as cycles need them. An archive has only their checksums,
    whereas it holds the files of every other option that is a `Location`."""

    def __init_subclass__(cls, *, name: str = "", **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        cls.plugin_name = name

    def further_inputs(self) -> Iterable[Location]:
        """List the files to archive beyond those that the `Location` options name."""
        return ()

    @classmethod
    def _label(cls) -> str:
        return cls.plugin_name

    def _resolved(self) -> dict[str, Any]:
        return {"type": self.plugin_name} | super()._resolved()

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        """As the type of a field, a kind stands for any installed plugin of that kind."""
        if "plugin_kind" not in vars(cls):
            return handler(source)
        return core_schema.with_info_plain_validator_function(cls._choose)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> Any:
        if "plugin_kind" not in vars(cls):
            return handler(schema)
        return {"type": "object", "title": cls.plugin_kind, "x-plugin": cls.plugin_kind}

    @classmethod
    def _choose(cls, data: Any, info: core_schema.ValidationInfo) -> "Plugin":
        from dacycler._interfaces.registry import registry

        if isinstance(data, cls):
            return data
        if not isinstance(data, Mapping):
            example = data if isinstance(data, str) else "..."
            raise ValueError(f"write it as a section with a type: {{type: {example}}}")
        options = dict(data)
        try:
            plugin = registry().find(cls.plugin_kind, options.pop("type", None))
        except LookupError as error:
            raise refusal("type", str(error)) from None
        return plugin.model_validate(options, context=info.context)
