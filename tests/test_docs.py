"""The manual's code runs."""

import re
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


def test_the_function():
    Path("model.py").write_text(blocks("models.md", "python")[0])
    model, members = parse_yaml(blocks("models.md", "yaml")[0], "page")[0], prior(site=np.arange(9))
    dacycler.run(offline(members) | model | {"observations": []})
    assert np.array_equal(last_members(), np.roll(members.x, 6, axis=1))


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
    pages = "scaling.md", "variational.md", "observations.md", "operations.md"
    for section in (
        analysis | levels,
        *(parse_yaml(text, page)[0] for page in pages for text in blocks(page, "yaml")),
    ):
        assert dacycler.check(config, overrides=section)["members"] == 30
