"""Veros as a dacycler model."""

from pathlib import Path

from dacycler.api import Plugin, hookimpl
from dacycler_veros.model import Veros


@hookimpl
def dacycler_api_version() -> int:
    return 1


@hookimpl
def dacycler_plugins() -> list[type[Plugin]]:
    return [Veros]


@hookimpl
def dacycler_examples() -> dict[str, Path]:
    return {"veros": Path(__file__).with_name("example")}
