"""The daemon for thousands of cycles, with kills, a full disk and a killed worker: make soak.

Its clock runs only while it sleeps, and drops reports into its folder as it passes: on time, late,
repeated, half-written and corrupt. The kills fall in the first part, at random moments. In the rest
one process runs on, and its memory, open files and time a cycle are followed.
"""

import argparse
import contextlib
import json
import logging
import random
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import dacycler
from dacycler.api import hookimpl
from feeding import EPOCH, assert_as_batch, minutely, table, write
from kit import group, saved

KEPT = 30
"""As an operator would, the feed deletes files that are so many cycles old."""


class Feed:
    """The daemon's clock. What a cycle's files are depends on its number alone."""

    def __init__(self, done):
        self.now, self.fed, self.done = 60.0 * done + 25, done, done

    @hookimpl
    def dacycler_cycles_committed(self, commit):
        self.done = commit.cycles[-1]

    def time(self):
        if self.now >= 60 * self.fed + 30 and self.fed == self.done:  # Retries change nothing.
            self.fed += 1
            self.drop(self.fed)
        return EPOCH + self.now

    def sleep(self, seconds):
        self.now += seconds

    def drop(self, cycle):
        files = {"a.csv": table(cycle), "b.csv.part": table(cycle, 2)[:-9]}
        if cycle % 3 == 0:
            files["late.csv"] = table(cycle - 2, 1)
        if cycle % 5 == 0:
            files["repeated.csv"] = table(cycle - 1)
        if cycle % 7 == 0:
            files["corrupt.csv"] = "\0 nothing\n"
        for name, text in files.items():
            write(f"in/{cycle}-{name}", text)()
        for path in Path("in").glob(f"{cycle - KEPT}-*"):
            path.unlink()


class Reporter(logging.Handler):
    """Prints a line for each commit that is announced, and for each retry."""

    def emit(self, record):
        if record.msg.startswith("Trying again"):
            print(json.dumps({"retry": record.msg}), flush=True)

    @hookimpl
    def dacycler_cycles_committed(self, commit):
        process = psutil.Process()
        spread = commit.scores["variables"]["x"]["analysis_spread"]
        line = {"cycle": commit.cycles[-1], "spread": spread, "at": time.process_time()}
        print(
            json.dumps(line | {"rss": process.memory_info().rss, "files": process.num_fds()}),
            flush=True,
        )


def done():
    return dacycler.open("disk/out.zarr").cycles_done if Path("disk/out.zarr").exists() else 0


def daemon(overrides):
    logging.getLogger("dacycler").addHandler(reporter := Reporter())
    feed = Feed(done())
    dacycler.serve("run.yaml", overrides=overrides, observers=[reporter, feed], clock=feed)


class Soak:
    def __init__(self):
        self.announced, self.retries, self.process = {}, [], None

    @contextlib.contextmanager
    def started(self, **overrides):
        """The lines of a daemon, which is killed afterwards."""
        arguments = [sys.executable, __file__, "--daemon", json.dumps(overrides)]
        with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as self.process:
            try:
                yield (lines := self.lines())
            finally:
                self.process.kill()
            list(lines)
        assert done() >= max(self.announced, default=0), "a committed cycle is lost"
        if done():
            assert not dacycler.verify("disk/out.zarr", recompute=False)["faults"]

    def lines(self):
        for line in map(json.loads, self.process.stdout):
            if "retry" in line:
                self.retries.append(line["retry"])
            else:
                assert line["cycle"] not in self.announced, "a committed cycle was run again"
                self.announced[line["cycle"]] = line["spread"]
            yield line

    def kill(self, chance):
        """One time in five while it starts, and otherwise within some cycles of its first."""
        with self.started() as lines:
            starting = chance.random() < 0.2
            if not starting:
                next(lines)
            time.sleep(chance.uniform(0, 3 if starting else 1))

    def fill_the_disk(self, mounted):
        with self.started(**{"serve.retries": 10**6}) as lines:
            next(lines)
            if mounted:
                with contextlib.suppress(OSError), open("disk/ballast", "wb", 0) as file:
                    while True:
                        file.write(bytes(2**16))
            else:
                resource.prlimit(self.process.pid, resource.RLIMIT_FSIZE, (100, -1))
            while len(self.retries) < 3:
                next(lines)
            Path("disk/ballast").unlink(missing_ok=True)
            resource.prlimit(self.process.pid, resource.RLIMIT_FSIZE, (-1, -1))
            next(line for line in lines if "cycle" in line)
        print(
            f"Full disk: it went on by itself after {len(self.retries)} retries. {self.retries[0]}"
        )

    def kill_a_worker(self):
        with self.started(compute={"cluster": "local", "workers": 2}) as lines:
            next(lines)
            children = psutil.Process(self.process.pid).children()
            next(child for child in children if "spawn_main" in " ".join(child.cmdline())).kill()
            cycles = [next(line for line in lines if "cycle" in line)["cycle"] for _ in range(10)]
        print(f"Killed worker: the same daemon went on through cycles {cycles[0]} to {cycles[-1]}.")

    def run_on(self):
        with self.started() as lines:
            seen = [line for line in lines if "cycle" in line]
            assert self.process.wait() == 0
        tenth = len(seen) // 10
        print(f"One process for the last {len(seen)} cycles. Its last tenth against its second:")
        for name, values in (
            ("processor time a cycle", np.diff([line["at"] for line in seen])),
            ("memory", [line["rss"] for line in seen]),
            ("open files", [line["files"] for line in seen]),
        ):
            early, late = np.median(values[tenth : 2 * tenth]), np.median(values[-tenth:])
            print(f"  {name}: {late / early:.3f} ({early:.4g} to {late:.4g})")


@contextlib.contextmanager
def small_disk():
    """Whether `disk` is a file system of its own. If not, a limit on file size stands in."""
    Path("disk").mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=256m", "soak", "disk"]
    mounted = subprocess.run(mount, capture_output=True).returncode == 0
    try:
        yield mounted
    finally:
        if mounted:
            subprocess.run(["umount", "disk"])


def soak(cycles, kills):
    archive = {"path": "disk/out.zarr", "members": {"every": 10}, "retention": "100min"}
    config, test, chance = minutely(cycles) | {"archive": archive}, Soak(), random.Random(0)
    saved(config)
    with small_disk() as mounted:
        print(
            "The disk is a small tmpfs."
            if mounted
            else "A limit on file size stands in for a full disk."
        )
        for _ in range(kills):
            test.kill(chance)
        print(f"{kills} SIGKILLs in the first {done()} cycles.")
        test.fill_the_disk(mounted)
        test.kill_a_worker()
        test.run_on()
        diagnostics = group("diagnostics", "disk/out.zarr")
        spreads = diagnostics.analysis_spread.to_numpy()[:, 0]
        assert all(spreads[cycle - 1] == spread for cycle, spread in test.announced.items())
        assert_as_batch(
            config, {f"{n}.csv": table(n) for n in range(1, cycles + 1)}, "disk/out.zarr"
        )
        status = dacycler.open("disk/out.zarr").status()
        counts = status["streams"]["obs"]["counts"]
        assert (counts.pop("late"), sum(counts.values())) == (5 * (cycles // 3), 5 * cycles)
        assert len(status["files"]["set_aside"]) == cycles // 7
        assert status["files"]["resent_reports"] == 5 * (cycles // 5)
    print(f"All {cycles} cycles are as announced, equal a batch run's, and verify.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=5000)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--daemon", type=json.loads, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.daemon is not None:
        daemon(given.daemon)
    else:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            soak(given.cycles, given.kills)
