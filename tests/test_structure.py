"""The source stays easy to find one's way in. import-linter holds its layers."""

import ast
from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCE = [path for top in ("cycler", "plugins") for path in (ROOT / top).rglob("*.py")]


def test_no_folder_has_more_than_22_modules():
    folder, count = Counter(path.parent for path in SOURCE).most_common(1)[0]
    assert count <= 22, folder


def test_no_variable_is_called_own():
    found = {
        str(path.relative_to(ROOT))
        for path in (*SOURCE, *(ROOT / "tests").rglob("*.py"))
        for node in ast.walk(ast.parse(path.read_bytes()))
        if "own" in (getattr(node, "id", None), getattr(node, "arg", None))
    }
    assert not found, "Name it for what it holds."
