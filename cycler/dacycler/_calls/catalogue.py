"""The calls that list what is installed, and copy examples."""

import inspect
import os
import shutil
from pathlib import Path
from typing import Any

from dacycler._core.errors import InputError, suggest
from dacycler._core.log import log
from dacycler._interfaces.registry import registry
from dacycler._options.base import Options, resolve

DEMO = "demo"


def plugins(name: str | None = None) -> list[dict[str, Any]]:
    """List the installed plugins, or those of one name: kind, name, package, summary, options."""
    for package, why in registry().broken.items():
        log.warning(f"{package} failed to load: {why}")
    entries = [entry for entry in registry().entries if name in (None, entry.name)]
    if name is not None and not entries:
        hint = suggest(name, (entry.name for entry in registry().entries))
        raise InputError(f"No plugin called {name} is installed. {hint}")
    return [
        {
            "kind": entry.kind,
            "name": entry.name,
            "package": entry.package,
            "version": entry.version,
            "summary": inspect.cleandoc(entry.plugin.__doc__ or "").partition("\n")[0],
            "options": _options(entry.plugin),
        }
        for entry in entries
    ]


def _options(section: type[Options], prefix: str = "") -> dict[str, dict[str, Any]]:
    """Describe a section's options, and under dotted names the options of its subsections."""
    options = {}
    for name, field in section.model_fields.items():
        required = field.is_required()
        default = None if required else resolve(field.get_default(call_default_factory=True))
        text = " ".join((field.description or "").split())
        options[prefix + name] = {"required": required, "default": default, "help": text}
        for kind in (field.annotation, *getattr(field.annotation, "__args__", ())):
            if isinstance(kind, type(Options)) and issubclass(kind, Options):
                options |= _options(kind, f"{prefix}{name}.")
    return options


def examples() -> dict[str, str]:
    """List the bundled examples, each with the first line of its config."""
    return {
        name: (folder / f"{name}.yaml").read_text("utf-8").partition("\n")[0].lstrip("# ")
        for name, folder in sorted(registry().examples.items())
    }


def init(example: str, folder: str | os.PathLike[str] | None = None) -> Path:
    """Copy an example into a folder, by default named after it. Return the config's path."""
    known = registry().examples
    if example not in known:
        raise InputError(f"There is no example called {example}. {suggest(example, known)}")
    target = Path(example if folder is None else folder)
    files = [path for path in sorted(known[example].iterdir()) if path.is_file()]
    try:
        for path in files:
            copy = target / path.name
            if copy.exists() and copy.read_bytes() != path.read_bytes():
                raise InputError(f"{copy} exists and would be overwritten. Choose another folder.")
        target.mkdir(parents=True, exist_ok=True)
        for path in files:
            shutil.copyfile(path, target / path.name)
    except OSError as error:
        raise InputError(f"{target}: cannot copy the example there: {error.strerror}.") from None
    return target / f"{example}.yaml"
