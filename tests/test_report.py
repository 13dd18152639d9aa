import base64
import io
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image

import dacycler
from browser import CHROMIUM, assert_it_works, browser
from dacycler._cli.main import app
from dacycler._report.canvas import Map, Scale
from kit import START, covariance, letkf, offline, prior, twin
from published import run_example

ODD = '<img src=x onerror=alert(1)>$\\frac{"風'


class Parsed(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def odd_names():
    """Levels, a mask and the date line, with a biased station."""
    members = prior(8, depth=[0.0, 50], lat=np.arange(5.0), lon=np.arange(178.0, 183))
    members.x.attrs["units"], members.depth.attrs["units"] = "<b>$", "m"
    members.x[..., 0, 0] = np.nan
    hours = np.repeat(np.arange(1, 31), 4) * np.timedelta64(6, "h")
    reports = {
        "time": np.datetime64(START) + hours,
        "station": ["</script>" + ODD, "b", "c", "d"] * 30,
    }
    reports |= {
        "lat": [1, 2, 3, 4] * 30,
        "lon": -179,
        "depth": [0, 10, 20, 30] * 30,
        "value": [9, 0, 0.1, 0] * 30,
    }
    hybrid = letkf("100 km") | {
        "type": "envar",
        "static": covariance(std=0.01),
        "static_weight": 0.999,
    }
    config = offline(members, reports, hybrid, name=f"a{ODD}".replace("\\", ""))
    return dacycler.run(config, overrides={"cycle.count": 30})


def test_the_page_stands_alone_and_names_stay_text():
    page = Parsed(dacycler.report(odd_names(), "page.html"))
    sources = [attrs[key] for _, attrs in page.tags for key in ("src", "href") if key in attrs]
    assert all(source.startswith("data:") for source in sources)
    assert [tag for tag, _ in page.tags].count("script") == 1
    assert not any("onerror" in attrs for _, attrs in page.tags)
    for words in (
        "needs attention",
        f"</script>{ODD} by",
        "x at depth 0 m",
        "Profiles",
        "The scheme",
        "prior.nc",
    ):
        assert words in page.text


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_it_works_in_a_browser():
    with browser() as page:
        assert_it_works(page, dacycler.report(odd_names(), "page.html"))


@pytest.mark.parametrize("example", ["coupled", "drifters", "parameter", "pf", "3dvar"])
def test_other_kinds_of_run(example):
    short = {"cycle.count": 1 + (example == "pf")}
    if example == "drifters":
        short |= {"model.flow.size": 8, "ensemble.size": 3}
    page = Parsed(dacycler.report(run_example(example, short), "page.html"))
    assert sum("data-frames" in attrs for _, attrs in page.tags) >= 5


def test_the_command_compares_archives():
    dacycler.run(twin(60, "good.zarr"))
    dacycler.run(twin(60, "free.zarr", analysis={"type": "none"}, observations=[]))
    app(["report", "free.zarr", "good.zarr", "-o", "page.html"], standalone_mode=False)
    text = " ".join(Parsed("page.html").text.split())
    assert "good.zarr looks healthy" in text
    assert "better" in text
    assert "NO OBSERVATION WAS ASSIMILATED" in text
    with pytest.raises(dacycler.InputError, match="cannot be inside the archive"):
        dacycler.report("good.zarr", "good.zarr/page.html")


def test_a_map_has_each_value_at_its_place_in_its_colour():
    generator = np.random.default_rng(0)
    lat, lon = generator.uniform(-10, 10, 9000), generator.uniform(170, 190, 9000)
    lat, lon = (coordinate[(lat < 5) | (lon < 185)] for coordinate in (lat, lon))
    canvas = Map({"lat": lat, "lon": (lon + 180) % 360 - 180}, {"lat": "", "lon": ""})
    url = canvas.field(lat + lon, Scale(160, 200, "viridis"))
    image = Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2]))).convert("RGB")

    def colour(lat, lon):
        up, across = canvas.upward(None).share(lat), canvas.across.share(lon)
        return image.getpixel((int(across * image.width), int((1 - up) * image.height)))

    for at in ((-8, 172), (8, 172), (-8, 188)):
        assert colour(*at) == pytest.approx(
            colormaps["viridis"]((sum(at) - 160) / 40, bytes=True)[:3] + np.zeros(3), abs=6
        )
    assert colour(8, 188) == (221,) * 3
    assert {text: round(share, 1) for share, text in canvas.across.ticks()}["-180"] == 0.5
