"""Telling a run's observers what happens."""

from collections.abc import Iterable
from typing import Any

import pluggy

from dacycler._core.log import log
from dacycler._core.secrets import redacted
from dacycler._interfaces.hooks import PROJECT, ObserverHooks


class Observers:
    """Calls the objects that implement some of `ObserverHooks`."""

    def __init__(self, observers: Iterable[object]) -> None:
        self._hooks = pluggy.PluginManager(PROJECT)
        self._hooks.add_hookspecs(ObserverHooks)
        for number, observer in enumerate(observers):
            self._hooks.register(observer, str(number))

    def tell(self, hook: str, **arguments: Any) -> None:
        """Call each observer's hook. One that fails stops neither the others nor the run."""
        for method in reversed(getattr(self._hooks.hook, hook).get_hookimpls()):
            try:
                method.function(*(arguments[name] for name in method.argnames))
            except Exception as error:
                name = type(method.plugin).__name__
                log.warning(f"The observer {name} failed in {hook}: {error!r}")

    def alert(self, message: str) -> None:
        """Log what needs an operator, and pass it on."""
        log.warning(message)
        self.tell("dacycler_alert", message=redacted(message))
