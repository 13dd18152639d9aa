"""However the work is shared out and wherever the ensembles are, the bits are the same."""

import os
import shutil
import signal
import sys
import threading
import time
import tracemalloc
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

import dacycler
from dacycler.api import Model, hookimpl
from kit import assert_same_archives, covariance, group, letkf, offline, prior, stream, twin

FINISH = {"rotate": True, "inflation": [{"type": "multiplicative", "factor": 1.1}]}
SCHEMES = {
    "letkf": letkf("300 km", vertical_half_width=20) | FINISH,
    "coarse": letkf("300 km", stride=3, max_observations=15) | FINISH,
    "etkf": {"type": "etkf"} | FINISH,
}


def awkward(scheme):
    """Two meshes, two precisions, a mask, model error, and observations within the window."""
    lat = np.arange(20.0, 43)
    members = prior(11, lon=np.arange(25.0), lat=lat, depth=[0, 10, 40]).astype("float32")
    members.x[:, :5, :7, 1:] = np.nan
    members["u"] = prior(11, 1, lat=lat, lon_u=np.arange(24.0) + 0.5).x
    members.lon_u.attrs["units"] = "degrees_east"
    reader = {"type": "synthetic", "count": 40, "interval": "3h"}
    config = offline(members, analysis=SCHEMES[scheme]) | {
        "model_error": covariance("matern", std=0.3, length="200 km", vertical_length=20),
        "truth": {"type": "perturbed", "mean": 0.5},
        "observations": [stream(reader), stream(reader, "u", "current", error=0.05)],
    }
    config["cycle"]["count"] = 3
    # Workers in other processes have another working folder.
    config["ensemble"]["initial"]["path"] = str(Path("prior.nc").absolute())
    dacycler.run(config, overrides={"archive.path": "plain.zarr"}, workers=1)
    return config


@pytest.mark.parametrize("scheme", SCHEMES)
def test_threads_storage_and_tiles(scheme):
    config = awkward(scheme)
    for workers, storage, tile in [
        (2, "memory", None),
        (3, "memory", 23),
        (1, "disk", None),
        (2, "disk", 23),
        (3, "disk", 170),
    ]:
        compute = {"workers": workers, "storage": storage, "tile_columns": tile}
        dacycler.run(config | {"compute": compute})
        assert_same_archives("out.zarr", "plain.zarr")
        assert not Path("out.zarr/restart/scratch").exists()
        shutil.rmtree("out.zarr")
    assert group("analysis/members", "plain.zarr").x.dtype == "float32"


def test_a_run_may_resume_with_other_storage_and_tiles():
    config = awkward("letkf")
    for count, storage, tile in [(1, "memory", 50), (2, "disk", 200), (3, "memory", 23)]:
        compute = {"storage": storage, "tile_columns": tile}
        dacycler.run(config | {"compute": compute}, overrides={"cycle.count": count})
    assert_same_archives("out.zarr", "plain.zarr")


@pytest.mark.slow
def test_a_local_cluster_listens_on_loopback_only_and_leaves_no_worker():
    config, addresses, children = awkward("letkf"), [], []

    class Inspector:
        @hookimpl
        def dacycler_cycles_committed(self):
            children.extend(psutil.Process().children())
            for process in (psutil.Process(), *children):
                addresses.extend(
                    c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"
                )

    compute = {"cluster": "local", "workers": 3, "tile_columns": 100}
    dacycler.run(config | {"compute": compute}, observers=[Inspector()])
    assert_same_archives("out.zarr", "plain.zarr")
    assert set(addresses) == {"127.0.0.1"}
    assert not any(c.is_running() and "spawn_main" in " ".join(c.cmdline()) for c in children)


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["restart/scratch/background/x", "analysis/members/x"])
def test_a_worker_is_killed_in_the_forecast_or_the_analysis(folder):
    config, killed = awkward("letkf"), []
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}

    def kill_one(pid):
        """As soon as the first cycle has written some, and not all, of its chunks."""
        deadline = time.monotonic() + 120
        while not any(Path("out.zarr", folder).glob("c.0.*")) and time.monotonic() < deadline:
            time.sleep(0.001)
        os.kill(pid, signal.SIGKILL)
        killed.append(dacycler.open("out.zarr").cycles_done)

    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        killer = threading.Thread(target=kill_one, args=[cluster.workers[0].pid])
        killer.start()
        dacycler.run(
            config | {"compute": {"cluster": cluster.scheduler_address, "tile_columns": 23}}
        )
        killer.join()
    assert killed == [0]
    assert_same_archives("out.zarr", "plain.zarr")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "submit", "cancel"), [("slurm", "sbatch", "scancel"), ("pbs", "qsub", "qdel")]
)
def test_batch_jobs_through_a_stand_in_for_the_queue(kind, submit, cancel, monkeypatch):
    scripts = {
        submit: 'cp "$1" job; setsid bash job >log 2>&1 </dev/null & echo $!',
        cancel: 'kill -- "-$1"',
    }
    for name, script in scripts.items():
        Path(name).write_text(f"#!/bin/bash\n{script}\n")
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path.cwd()}{os.pathsep}{os.environ['PATH']}")
    options = {
        "queue": "short",
        "python": sys.executable,
        "scheduler_options": {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
        "worker_extra_args": ["--host", "127.0.0.1", "--no-dashboard"],
    }
    cluster = {"type": kind, "cores": 1, "memory": "4 GB", "options": options}
    dacycler.run(twin(2, compute={"cluster": cluster}))
    dacycler.run(twin(2, "plain.zarr"))
    assert_same_archives("out.zarr", "plain.zarr")
    assert " short" in Path("job").read_text()


def test_blas_has_one_thread_during_a_run_only(install):
    seen = []

    class Spy(Model, name="spy"):
        def advance(self, state, leg):
            seen.extend(library["num_threads"] for library in threadpool_info())
            return state

    install(Spy)
    config = offline(prior(site=np.arange(4)), {"site": [2], "value": [1]})
    dacycler.run(config, overrides={"archive.path": "warm.zarr"})
    with threadpool_limits(2):
        dacycler.run(config | {"model": {"type": "spy"}})
        assert {library["num_threads"] for library in threadpool_info()} == {2}
    assert set(seen) == {1}


@pytest.mark.slow
def test_on_disk_the_ensemble_is_never_in_memory():
    members = prior(60, y=np.arange(500), X=np.arange(600)).astype("float32")
    config = offline(members, {"x": [5], "y": [5], "value": [1]}, letkf(3))
    config["compute"] = {"storage": "disk", "tile_columns": 6000}
    dacycler.run(config, overrides={"archive.path": "warm.zarr"})
    tracemalloc.start()
    dacycler.run(config, overrides={"cycle.count": 2}, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < members.x.nbytes / 2
