"""The manual's page on `dacycler.api`, from the source: `python -m dacycler._cli.api_page FILE`."""

import ast
import inspect
import re
import sys
from collections.abc import Iterator, Sequence
from importlib import import_module
from pathlib import Path

from dacycler import api

_HEAD = """# The plugin API

Every name in `dacycler.api`. `make schemas` writes this page from the code. To write a plugin,
start with [the how-to pages](plugins.md).
"""
_PARTS = {
    "_interfaces": "Interfaces",
    "_localization": "Localization",
    "_reading": "Reading observation files",
    "_grid": "Grids",
    "_grid_metadata": "Grids from files",
    "_options": "Options",
}
_OTHERS = "Tools"


def api_page() -> str:
    """Return the page as Markdown."""
    parts: dict[str, dict[str, list[str]]] = {title: {} for title in (*_PARTS.values(), _OTHERS)}
    for statement in ast.parse(inspect.getsource(api)).body:
        if isinstance(statement, ast.ImportFrom) and statement.module:
            source = ast.parse(inspect.getsource(import_module(statement.module)))
            defined = {name: (node, text) for name, node, text in _definitions(source.body)}
            part = parts[_PARTS.get(statement.module.split(".")[1], _OTHERS)]
            for alias in statement.names:
                part[alias.name] = list(_entry(alias.name, *defined[alias.name]))
    lines = [_HEAD]
    for title, entries in parts.items():
        lines += [f"## {title}", ""]
        lines += [line for name in sorted(entries, key=str.lower) for line in entries[name]]
    return "\n".join(lines)


def _definitions(body: Sequence[ast.stmt]) -> Iterator[tuple[str, ast.stmt, str]]:
    """List the public names that some statements define, each with its docstring."""
    for node, following in zip(body, [*body[1:], None], strict=True):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            name, text = node.name, ast.get_docstring(node) or ""
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            name = ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target)
            value = following.value if isinstance(following, ast.Expr) else None
            text = inspect.cleandoc(str(value.value)) if isinstance(value, ast.Constant) else ""
        else:
            continue
        if name in ("__init__", "__call__") or not name.startswith("_"):
            yield name, node, text


def _entry(name: str, node: ast.stmt, text: str) -> Iterator[str]:
    yield from (f"### {name}", "", f"`{_signature(node)}`", "")
    yield from [text, ""] * bool(text)
    if isinstance(node, ast.ClassDef) and (members := list(_definitions(node.body))):
        for _, member, words in members:
            yield f"- `{_signature(member)}`{': ' * bool(words)}{' '.join(words.split())}"
        yield ""


def _signature(node: ast.stmt) -> str:
    if isinstance(node, ast.ClassDef):
        bases = [name for name in map(ast.unparse, node.bases) if not name.startswith("_")]
        return f"class {node.name}" + f"({', '.join(bases)})" * bool(bases)
    if isinstance(node, ast.FunctionDef):
        result = ast.unparse(node.returns) if node.returns else "None"
        if any("property" in ast.unparse(decorator) for decorator in node.decorator_list):
            return f"{node.name}: {result}"
        arguments = re.sub(r"^(self|cls)(, |$)", "", ast.unparse(node.args))
        return f"{node.name}({arguments}) -> {result}"
    statement = ast.unparse(node)
    return statement if len(statement) <= 120 else statement.partition(" = ")[0]


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(api_page(), encoding="utf-8")
