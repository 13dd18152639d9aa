"""The installed plugins, found through the `dacycler` entry points."""

from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path

import pluggy

from dacycler._core.errors import suggest
from dacycler._interfaces.base import Plugin
from dacycler._interfaces.hooks import API_VERSION, PROJECT, PackageHooks


@dataclass(frozen=True)
class Entry:
    """An installed plugin."""

    kind: str
    name: str
    package: str
    version: str
    plugin: type[Plugin]


@dataclass
class Registry:
    """What the installed packages offer. One that fails to load harms only runs that need it."""

    entries: list[Entry] = field(default_factory=list)
    examples: dict[str, Path] = field(default_factory=dict)
    broken: dict[str, str] = field(default_factory=dict)

    def add(self, hooks: object, package: str, version: str) -> None:
        """Take in a module or object that implements `PackageHooks`."""
        manager = pluggy.PluginManager(PROJECT)
        manager.add_hookspecs(PackageHooks)
        manager.register(hooks)
        if (needed := max(manager.hook.dacycler_api_version(), default=0)) > API_VERSION:
            raise ImportError(
                f"it needs plugin API {needed}, and this is {API_VERSION}. Upgrade dacycler"
            )
        offered = [plugin for plugins in manager.hook.dacycler_plugins() for plugin in plugins]
        for plugin in offered:
            if not (issubclass(plugin, Plugin) and plugin.plugin_kind and plugin.plugin_name):
                raise TypeError(f"{plugin!r} must subclass a kind of plugin, with name=...")
        self.entries += [Entry(p.plugin_kind, p.plugin_name, package, version, p) for p in offered]
        self.entries.sort(key=lambda entry: (entry.kind, entry.name, entry.package))
        for examples in manager.hook.dacycler_examples():
            self.examples = dict(examples) | self.examples

    def find(self, kind: str, name: object) -> type[Plugin]:
        """Return a plugin's class, or raise a LookupError whose text follows the `type` key."""
        of_kind = [entry for entry in self.entries if entry.kind == kind]
        found = [entry for entry in of_kind if entry.name == name]
        if len(found) == 1:
            return found[0].plugin
        if found:
            packages = " and ".join(entry.package for entry in found)
            raise LookupError(f"is {name}, which both {packages} provide. Uninstall one.")
        hint = suggest(str(name or ""), (entry.name for entry in of_kind))
        if name is None:
            raise LookupError(f"is missing. {hint}")
        failures = "".join(f" {p} failed to load: {why}." for p, why in self.broken.items())
        raise LookupError(f"is {name}, but no {kind} of that name is installed. {hint}{failures}")


@cache
def registry() -> Registry:
    """The registry of this process."""
    found = Registry()
    points = [(point, point.dist) for point in metadata.entry_points(group=PROJECT) if point.dist]
    for point, package in sorted(points, key=lambda pair: pair[1].name != PROJECT):
        try:
            found.add(point.load(), package.name, package.version)
        except (Exception, SystemExit) as error:
            found.broken[package.name] = f"{type(error).__name__}: {error}"
    return found
