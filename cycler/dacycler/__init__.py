"""Cycled data assimilation: forecast, observe, analyse, archive.

This module is the public API, with `dacycler.api` and `dacycler.testing` for plugin authors.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dacycler._core.errors import DacyclerError, InputError, RunError

if TYPE_CHECKING:
    from dacycler._archive.reader import Archive, open
    from dacycler._archive.rewinding import branch, rewind
    from dacycler._calls.analyse import analyse
    from dacycler._calls.catalogue import examples, init, plugins
    from dacycler._calls.commands import check, demo, run, serve
    from dacycler._calls.inspect_obs import obs
    from dacycler._calls.lyapunov import lyapunov, subspace_angle
    from dacycler._calls.sweep import sweep
    from dacycler._diagnosis.diagnose import compare, diagnose
    from dacycler._export.export import export
    from dacycler._report.report import report
    from dacycler._scaffold import new_plugin
    from dacycler._verify.verify import verify

__all__ = [
    "Archive",
    "DacyclerError",
    "InputError",
    "RunError",
    "analyse",
    "branch",
    "check",
    "compare",
    "demo",
    "diagnose",
    "examples",
    "export",
    "init",
    "lyapunov",
    "new_plugin",
    "obs",
    "open",
    "plugins",
    "report",
    "rewind",
    "run",
    "serve",
    "subspace_angle",
    "sweep",
    "verify",
]

# Imported on first use, so that `dacycler --help` need not wait for NumPy.
_MODULES = {
    "_export.export": ("export",),
    "_archive.reader": ("Archive", "open"),
    "_calls.catalogue": ("examples", "init", "plugins"),
    "_calls.commands": ("check", "demo", "run", "serve"),
    "_archive.rewinding": ("branch", "rewind"),
    "_verify.verify": ("verify",),
    "_calls.lyapunov": ("lyapunov", "subspace_angle"),
    "_calls.analyse": ("analyse",),
    "_diagnosis.diagnose": ("compare", "diagnose"),
    "_report.report": ("report",),
    "_scaffold": ("new_plugin",),
    "_calls.inspect_obs": ("obs",),
    "_calls.sweep": ("sweep",),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
