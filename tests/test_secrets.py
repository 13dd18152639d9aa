from pathlib import Path

import pytest

import dacycler
from dacycler._core.secrets import redacted
from feeding import minutely, table, write


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("see https://me:hunter2@host/a.nc.", "see https://***@host/a.nc."),
        ("ftp://me:h/unt@er2@host/a", "ftp://***@host/a"),
        ("/folder/https:/hunter2@host/a", "/folder/https:/***@host/a"),
        ("https://host/a?sig=hunter2&key=hunter2: no", "https://host/a?sig=***&key=***: no"),
        *(
            (text, text)
            for text in ("s3://bucket/run@2.zarr", "http://host:8786/a@2", "me@host: a/b?")
        ),
    ],
)
def test_urls_lose_their_credentials(text, shown):
    assert redacted(text) == shown


def test_credentials_reach_neither_logs_nor_archives(caplog):
    caplog.set_level("INFO", "dacycler")
    url = "https://me:hunter2@localhost/data?token=hunter2"
    write("in/1.csv", table(1))()
    command = ["sh", "-c", 'cp "$0" "$1"', "{input}", "{output}", url]
    config = minutely(1) | {
        "model": {"type": "external", "command": command, "environment": {"URL": url}}
    }
    dacycler.run(config)
    assert dacycler.run(config, overrides={"cycle.count": 2}).history[-1]["event"] == "start"
    said = [str(vars(record)) for record in caplog.records]
    for key in ("archive.path", "observations.0.reader.path", "seed", "cycle.start"):
        with pytest.raises(dacycler.InputError) as refusal:
            dacycler.run(config, overrides={key: url})
        said.append(str(refusal.value))
    assert "hunter2" not in str(said)
    files = [path for path in Path().glob("out*/**/*") if path.is_file()]
    assert not [path for path in files if b"hunter2" in path.read_bytes()]
    assert sum(b"https://***@localhost" in path.read_bytes() for path in files) > 3
