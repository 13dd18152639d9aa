"""The manual's code runs."""

import re
import sys
import types
from pathlib import Path

import numpy as np

import dacycler
from dacycler._config.yamlfile import parse_yaml
from kit import last_members, offline, prior

DOCS = Path(__file__).parents[1] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL)


def test_the_python_calls():
    names = {}
    for code in blocks("usage.md", "python") + blocks("archive.md", "python"):
        exec(code, names)
    assert names["maps"].sizes["time"] == 6


def test_the_plugin(install, monkeypatch):
    module = types.ModuleType("my_package")
    Path("my_package.py").write_text(blocks("plugins.md", "python")[0])
    module.__file__ = str(Path("my_package.py").absolute())
    monkeypatch.setitem(sys.modules, "my_package", module)
    exec(Path("my_package.py").read_text(), vars(module))
    install(*module.dacycler_plugins())
    members = prior(site=np.arange(3))
    dacycler.run(offline(members) | {"model": {"type": "decay"}, "observations": []})
    assert np.allclose(last_members(), members.x * 0.5**0.25)


def test_the_config_sections():
    config = dacycler.init("stations")
    (model,), (analysis, estimate) = (
        [parse_yaml(text, "page")[0] for text in blocks(page, "yaml")]
        for page in ("config.md", "filters.md")
    )
    assert len(dacycler.check(dacycler.init("letkf"), overrides=estimate)["variables"]) == 4
    plane = {"model_error": [], "observations": [], "analysis": {"type": "etkf"}}
    plane["ensemble.initial"] = {"type": "perturbed", "mean": 0}
    assert dacycler.check(config, overrides=model | plane)["unknowns"] == 51 * 26 * 4
    levels = {"model.grid.levels": {"values": [850]}}
    pages = "scaling.md", "variational.md", "observations.md"
    for section in (
        analysis | levels,
        *(parse_yaml(text, page)[0] for page in pages for text in blocks(page, "yaml")),
    ):
        assert dacycler.check(config, overrides=section)["members"] == 30
