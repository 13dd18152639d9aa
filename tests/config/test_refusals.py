import os
import re
from pathlib import Path

import pytest

import dacycler

CONFIG = """\
cycle: {start: 2000-01-01T00:00:00Z, interval: 6h, count: 2}
model: {type: lorenz96, size: 8}
ensemble:
  size: 4
  initial: {type: perturbed, mean: 1, covariance: [{type: matern, std: 1, length: 2}]}
observations:
  - name: sites
    reader: {type: synthetic}
    variable: x
    error: 1.0
analysis:
  type: letkf
  localization: {half_width: 2}
archive: {path: out.zarr}
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "localization",
            "localisation",
            ":13: analysis.localisation is not an option of letkf. Did you mean localization?",
        ),
        ("half_width", "halfwidth", ":13: analysis.localization.halfwidth is not an option"),
        ("archive", "archiv", ":14: archiv is not an option of the config. Did you mean archive?"),
        (
            "letkf",
            "letfk",
            ":12: analysis.type is letfk, but no scheme of that name is installed. Did you "
            "mean letkf?",
        ),
        ("type: letkf", "rotate: true", ":11: analysis.type is missing. Choose from"),
        ("error: 1.0", "error: -1", ":10: observations.0.error must be greater than 0, not -1."),
        ("error: 1.0", "error: .nan", ":10: observations.0.error must be a finite number"),
        ("error: 1.0", "error: true", ":10: observations.0.error cannot be true or false"),
        ("    error: 1.0\n", "", ":7: observations.0.error: simulated observations need an error"),
        (
            "std: 1",
            "std: -1",
            ":5: ensemble.initial.covariance.0.std must be greater than or equal to 0",
        ),
        (
            "std: 1",
            "std: {y: 1}",
            ":5: ensemble.initial.covariance.0.std: the model has no variable y",
        ),
        (
            "length: 2",
            "length: 2 km",
            ":5: ensemble.initial.covariance.0.length: on this grid a distance is a plain",
        ),
        ("mean: 1", "mean: turth", ":5: ensemble.initial.mean: there is no file"),
        (
            "variable: x",
            "variable: X",
            ":9: observations.0.variable: the model has no variable X. Did you mean x?",
        ),
        ("name: sites", "name: ../up", ":7: observations.0.name must start with a letter"),
        ("{type: synthetic}", "synthetic", ":8: observations.0.reader: write it as a section"),
        (
            "{type: synthetic}",
            "{type: csv, path: gone.csv}",
            ":8: observations.0.reader.path: there is no file",
        ),
        ("size: 4", "size: 1", ":12: analysis.type: letkf needs an ensemble.size of at least 2"),
        ("  size: 4\n", "", ":3: ensemble.size is missing."),
        ("size: 4", "size: 4\n  size: 5", ":5: ensemble.size is given twice"),
        ("  size: 4", "\tsize: 4", ":4: not valid YAML: it has a tab"),
        ("6h", "6", ":1: cycle.interval: 6 is not a duration"),
        ("6h", "4h", ":1: cycle.interval: 4h is not a whole number of lorenz96's steps of 6h"),
        ("2000-01-01T", "2000-02-30T", ":1: cycle.start is 2000-02-30T00:00:00Z, which the"),
        (", count: 2", "", ":1: cycle: it needs count or end"),
        (
            "out.zarr",
            "out.zarr, members: some",
            ":14: archive.members must be last, all or {every: n}",
        ),
        (
            "out.zarr",
            "out.zarr, members: {every: 0}",
            ":14: archive.members.every must be greater than 0",
        ),
        ("out.zarr", "run.yaml/out.zarr", ":14: archive.path: "),
        ("lorenz96, size: 8", "persistence", ":2: model: persistence has no grid"),
        (
            "size: 8",
            "size: !!python/object/apply:os.getcwd []",
            ":2: model.size must be a valid integer",
        ),
    ],
)
def test_one_message_names_the_place_and_the_cause(old, new, message):
    Path("run.yaml").write_text(CONFIG.replace(old, new))
    with pytest.raises(dacycler.InputError, match="^run.yaml" + re.escape(message)) as caught:
        dacycler.run("run.yaml")
    assert "\n" not in str(caught.value)
    assert os.listdir() == ["run.yaml"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a config"),
        ("[" * 5000, "nested more than"),
        ("a: &a [*a]", "nested more than"),
        (
            "a0: &a0 [1]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12)),
            "aliases",
        ),
        ("#" * 300_000, "at most 256 KiB"),
    ],
    ids=["empty", "deep", "circular", "aliases", "large"],
)
def test_limits(text, message):
    Path("run.yaml").write_text(text)
    with pytest.raises(dacycler.InputError, match=message):
        dacycler.check("run.yaml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_config_from_another_editor_is_read(encoding):
    Path("run.yaml").write_bytes(("# in °C\n" + CONFIG).replace("\n", "\r\n").encode(encoding))
    assert dacycler.check("run.yaml")["streams"]["sites"]["observations"] == 16


def test_merge_keys_and_overrides():
    text = CONFIG.replace("  - name", "  - &first\n    name").replace(
        "analysis:", "  - {<<: *first, name: more}\nanalysis:"
    )
    Path("run.yaml").write_text(text)
    streams = dacycler.check("run.yaml", overrides={"observations.more.reader.every": 2})["streams"]
    assert [stream["observations"] for stream in streams.values()] == [16, 8]
    with pytest.raises(dacycler.InputError, match=r"^--set: observations\.1\.error must be"):
        dacycler.check("run.yaml", overrides={"observations[1].error": 0})
    with pytest.raises(dacycler.InputError, match="observations has 2 items"):
        dacycler.check("run.yaml", overrides={"observations.2.error": 1})
