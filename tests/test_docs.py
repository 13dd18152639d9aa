"""The manual's commands and code run, and its links lead somewhere."""

import re
import shlex
import signal
from pathlib import Path

import numpy as np
import pytest

import dacycler
from dacycler import api
from dacycler._cli.api_page import api_page
from dacycler._cli.main import app
from dacycler._config.reference import reference
from dacycler._config.yamlfile import parse_yaml
from kit import last_members, offline, prior

DOCS = Path(__file__).parents[1] / "docs"
PAGES = ["../README.md", *(path.name for path in sorted(DOCS.glob("*.md")))]
COMMANDED = [
    page for page in PAGES if re.search("^dacycler ", (DOCS / page).read_text("utf-8"), re.M)
]


def fenced(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.DOTALL | re.M)


def blocks(page, language):
    return [text for tag, text in fenced(page) if tag == language]


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in COMMANDED if page != "plugins.md"])
def test_a_page_runs_from_top_to_bottom(page, monkeypatch):
    """test_authors.py follows the page on plugins."""
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr("dacycler._cli.progress.follow_as_json", lambda start: start(()))
    names = {}
    if page == "archive.md":
        dacycler.run(dacycler.init("stations"))
    for language, text in fenced(page):
        if language == "python":
            exec(text, names)
        elif page == "tutorial.md" and language:
            Path(f"mine.{language}").write_text(text)
        for line in () if language else text.replace("\\\n", "").splitlines():
            if line.startswith("dacycler "):
                assert not app(shlex.split(line, comments=True)[1:], standalone_mode=False)
    if page == "tutorial.md":
        assert names["maps"].pressure.sel(lat=48.5, lon=-4.5).values == pytest.approx(
            [1008.2, 1006], abs=0.5
        )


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
    pages = "scaling", "variational", "observations", "operations", "tuning", "non-gaussian"
    for section in (
        analysis | levels,
        *(parse_yaml(text, page)[0] for page in pages for text in blocks(f"{page}.md", "yaml")),
    ):
        assert dacycler.check(config, overrides=section)["members"] == 30


def test_the_reference_is_current():
    assert (DOCS / "reference.md").read_text("utf-8") == reference(), "run: make schemas"


def test_the_page_on_the_api_is_current_and_has_every_name():
    page = (DOCS / "api.md").read_text("utf-8")
    assert page == api_page(), "run: make schemas"
    assert sorted(re.findall("^### (.*)", page, re.M)) == sorted(api.__all__)


def test_the_architecture_names_files_that_exist():
    source = DOCS.parent / "cycler/dacycler"
    named = re.findall(r"`(_\w+/[\w/.]*)`", (DOCS / "architecture.md").read_text("utf-8"))
    assert len(named) > 30
    assert [name for name in named if not (source / name).exists()] == []


def test_the_links():
    for page in (*(DOCS / name for name in PAGES), *DOCS.glob("plugins/*.md")):
        for target, anchor in re.findall(
            r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")
        ):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            headings = re.findall("^#+ (.*)", path.read_text("utf-8"), re.M) if anchor else [""]
            slugs = [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
            assert anchor in slugs, (page.name, target, anchor)
