"""Archives at a URL. S3 is a moto server on loopback."""

import json
import os
import socket
import subprocess
import time

import fsspec
import pytest
import s3fs
from moto.server import ThreadedMotoServer

import dacycler
from dacycler.api import hookimpl
from kit import COMMAND, assert_same_archives, command, group, saved, twin

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def bucket():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{server.get_host_and_port()[1]}")
        for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            patch.setenv(name, "testing")
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("no_proxy", "127.0.0.1")
        s3fs.S3FileSystem().mkdir("runs")
        yield "s3://runs"
    server.stop()
    s3fs.S3FileSystem.clear_instance_cache()


def test_s3_in_memory_then_out_of_core_on_a_cluster(bucket):
    url = f"{bucket}/resumed.zarr"
    archive = dacycler.run(twin(2, url))
    assert archive["analysis/mean"].sizes["time"] == 2
    dacycler.run(twin(4, url, compute={"cluster": "local", "workers": 1}))
    dacycler.run(twin(4))
    assert archive["analysis/mean"].sizes["time"] == 4
    assert_same_archives(url, "out.zarr")
    assert json.loads(command("status", url, "--json").stdout)["cycles_done"] == 4


def test_s3_has_one_writer_and_needs_no_help_after_a_kill(bucket):
    url = f"{bucket}/killed.zarr"
    config = saved(twin(10**6, archive={"path": url, "commit_interval": "0s"}))
    with subprocess.Popen([*COMMAND, "run", config], stdout=subprocess.PIPE, text=True) as process:
        try:
            assert any('"committed"' in line for line in process.stdout)
            with pytest.raises(dacycler.InputError, match="another process is writing"):
                dacycler.run(config)
        finally:
            process.kill()
    count = group("analysis/mean", url).sizes["time"] + 2
    for path in (url, "out.zarr"):
        dacycler.run(twin(count, path))
    assert_same_archives(url, "out.zarr")


def lease(url, number, seconds):
    terms = {
        "host": f"not-{socket.gethostname()}",
        "pid": os.getpid(),
        "until": time.time() + seconds,
    }
    fsspec.filesystem("memory").pipe(f"{url}/restart/lock/{number}", json.dumps(terms).encode())


def test_another_machines_lease_holds_until_it_ends():
    url = "memory://leased.zarr"
    lease(url, 1, 1000)
    with pytest.raises(dacycler.InputError, match="its lease ends within"):
        dacycler.run(twin(2, url))
    lease(url, 1, -1)
    assert dacycler.run(twin(2, url)).cycles_done == 2


def test_a_writer_that_was_taken_over_commits_no_more():
    url = "memory://stalled.zarr"

    class Usurper:
        @hookimpl
        def dacycler_cycles_committed(self):
            lease(url, 2, 1000)

    with pytest.raises(dacycler.RunError, match="another writer has taken over"):
        dacycler.run(twin(5, url), observers=[Usurper()])
    assert dacycler.open(url).cycles_done == 1


def test_a_file_system_that_is_no_object_store(tmp_path):
    url = f"local://{tmp_path}/far.zarr"
    for count, path in ((2, url), (4, url), (4, "out.zarr")):
        dacycler.run(twin(count, path))
    assert_same_archives("far.zarr", "out.zarr")


@pytest.mark.parametrize(
    ("url", "message"),
    [("s3://me:secret@runs/a.zarr", "credentials"), ("nosuch://a.zarr", "not known")],
)
def test_bad_urls_are_refused(url, message):
    with pytest.raises(dacycler.InputError, match=message) as caught:
        dacycler.run(twin(path=url))
    assert "secret" not in str(caught.value)
