"""Faults, stopping, and what the daemon tells others."""

import errno
import json
import os
import re
import signal
import socket
import subprocess
import threading
import time
import urllib.error
import urllib.request
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from prometheus_client.parser import text_string_to_metric_families

import dacycler
from dacycler.api import Model, RunError, hookimpl
from feeding import Clock, Listener, assert_as_batch, minutely, table, write
from kit import COMMAND, feedback, group, saved

pytestmark = pytest.mark.slow

RULES = Path(__file__).parents[2] / "deploy/alerts.yml"


def get(port, path):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://127.0.0.1:{port}{path}", timeout=30) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


@pytest.fixture
def flaky(install):
    """A config whose model fails while the file `fault` exists."""

    class Flaky(Model, name="flaky"):
        def advance(self, state, leg):
            if Path("fault").exists():
                raise ConnectionError("no licence")
            return state

    install(Flaky)
    return minutely(3) | {"model": {"type": "flaky"}}


def test_passing_faults_are_retried_with_back_off_and_lose_nothing(flaky, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    texts = {f"{n}.csv": table(n) for n in (1, 2, 3)}
    clock = Clock(
        *((0, write(f"in/{name}", text)) for name, text in texts.items()),
        (130, Path("fault").touch),
        (145, Path("fault").unlink),
        (190, lambda: monkeypatch.setattr(os, "fsync", full)),
        (202, lambda: monkeypatch.setattr(os, "fsync", lambda descriptor: None)),
    )
    dacycler.serve(flaky, clock=clock, observers=[told := Listener(clock)])
    assert told.starts == [80, 140, 141, 143, 147, 200, 201, 203]
    assert told.alerts[2].startswith("Trying again in 4s, after: ConnectionError: no licence.")
    assert "the disk is full" in told.alerts[3]
    assert_as_batch(flaky, texts)


def test_a_lasting_fault_stops_it_and_no_other_writer_gets_in_meanwhile(flaky):
    def intrude():
        with pytest.raises(dacycler.InputError, match="another process is writing"):
            dacycler.serve(flaky, clock=Clock())
        Path("refused").touch()

    with pytest.raises(RunError, match=r"Giving up on cycle 2 after 6 tries.*no licence"):
        dacycler.serve(flaky, clock=Clock((130, Path("fault").touch), (150, intrude)))
    assert Path("refused").exists()
    assert dacycler.open("out.zarr").cycles_done == 1


def test_cycles_without_an_end_go_on_until_they_are_stopped():
    config, stop = minutely(None), threading.Event()
    status = dacycler.serve(config, clock=Clock((210, stop.set)), stop=stop).status()
    assert (status["cycles_done"], status["cycles_total"]) == (3, None)
    with pytest.raises(dacycler.InputError, match="needs count or end"):
        dacycler.run(config)


def test_health_and_metrics(caplog):
    caplog.set_level("INFO", "dacycler")
    config, seen = minutely(2, expect={"missing": "wait"}), []
    config["serve"]["http"] = {"port": 0}

    def look():
        (port,) = (record.fields["port"] for record in caplog.records if record.msg == "listening")
        seen.append([get(port, path) for path in ("/health", "/metrics", "/")])

    events = (0, write("in/1.csv", table(1))), (300, write("in/2.csv", table(2)))
    dacycler.serve(config, clock=Clock(*events, (100, look), (240, look)))
    assert [[status for status, _ in replies] for replies in seen] == [
        [200, 200, 404],
        [503, 200, 404],
    ]
    health = json.loads(seen[1][0][1])
    assert (health["state"], health["cycles_done"], health["lag_seconds"]) == ("held", 1, 100)
    families = list(text_string_to_metric_families(seen[1][1][1]))
    samples = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    first = feedback().query("cycle == 1")
    assert samples["dacycler_observations_total", "assimilated", "obs"] == 5
    assert samples["dacycler_departure_bias", "assimilated", "background", "obs"] == pytest.approx(
        (first.value - first.background).mean()
    )
    assert samples["dacycler_spread", "analysis", "x"] == pytest.approx(
        float((group("analysis/spread").x[0] ** 2).mean() ** 0.5)
    )
    assert samples["dacycler_step_seconds", "archive"] > 0
    assert set(re.findall(r"dacycler_\w+", RULES.read_text())) <= {key[0] for key in samples}


def test_the_watchdog_is_not_fed_while_a_cycle_hangs(monkeypatch):
    class Hang:
        @hookimpl
        def dacycler_cycle_started(self):
            time.sleep(0.5)
            notices.setblocking(False)
            with pytest.raises(BlockingIOError):
                list(iter(lambda: notices.recv(999), None))
            time.sleep(0.3)
            with pytest.raises(BlockingIOError):
                notices.recv(999)
            Path("silent").touch()

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notices:
        notices.bind("notices")
        monkeypatch.setenv("NOTIFY_SOCKET", "notices")
        monkeypatch.setenv("WATCHDOG_USEC", "300000")
        dacycler.serve(
            minutely(1), overrides={"serve.stall": "0.1s"}, clock=Clock(), observers=[Hang()]
        )
    assert Path("silent").exists()


def test_on_the_real_clock_with_cycles_of_a_second():
    """The test cannot know what met a cutoff on a busy machine, so the archive tells it."""
    start = pd.Timestamp.now("UTC").floor("s").tz_localize(None)
    config, texts = minutely(None) | {"serve": {}}, {}
    config["cycle"] |= {"start": start.isoformat(), "interval": "1s", "cutoff": "0.5s"}

    def drop(name, cycle, batch=0):
        texts[f"in/{name}"] = text = table(cycle, batch, interval=1, start=start)
        write(f"in/{name}", text)()

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notices:
        notices.bind("notices")
        heard, env = [], os.environ | {"NOTIFY_SOCKET": "notices", "WATCHDOG_USEC": "900000"}
        receive = iter(lambda: notices.recv(999).decode(), "STOPPING=1")
        (listener := threading.Thread(target=heard.extend, args=[receive], daemon=True)).start()
        arguments, steps = [*COMMAND, "serve", saved(config)], 0
        with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True, env=env) as daemon:
            for event in map(json.loads, daemon.stdout):
                if event["event"] == "waiting" and (steps := steps + 1) < 4:
                    drop(f"{steps}.csv", event["cycle"] + 1)
                    drop(f"{steps}-again.csv", event["cycle"] + 1)
                    drop(f"{steps}-late.csv", max(event["cycle"] - 1, 1), 1)
                    write(f"in/{steps}-bad.csv", "nothing\n")()
                elif event["event"] == "waiting" and steps == 5:
                    daemon.send_signal(signal.SIGTERM)
        listener.join(30)
    assert (daemon.returncode, event["event"]) == (0, "finished")
    assert {"READY=1", "WATCHDOG=1"} <= set(heard)
    assert not listener.is_alive()
    files = dacycler.open("out.zarr")["provenance/files"].to_pandas()
    met = files.query("late == 0 and resent == 0 and fault == ''").path
    assert (len(files), (files.fault != "").sum()) == (12, 3)
    assert files.late.sum() >= 10
    config["cycle"]["count"] = event["cycles_done"]
    assert_as_batch(config, {Path(name).name: texts[name] for name in met})


def test_each_analysis_is_published_even_after_a_failure():
    config = minutely(2) | {"observers": [{"type": "netcdf", "path": "out/%Y/%H%M-{cycle}.nc"}]}
    Path("out").mkdir()
    Path("out/2000").touch()
    dacycler.serve(config, clock=Clock())
    Path("out/2000").unlink()
    dacycler.serve(config, clock=Clock(), overrides={"cycle.count": 3})
    names = sorted(os.listdir("out/2000"))
    assert names == ["0001-000001.nc", "0002-000002.nc", "0003-000003.nc"]
    for n, name in enumerate(names):
        published = xr.load_dataset(f"out/2000/{name}")
        xr.testing.assert_equal(published.x, group("analysis/mean").x[[n]])
        xr.testing.assert_equal(published.x_spread, group("analysis/spread").x[[n]])
