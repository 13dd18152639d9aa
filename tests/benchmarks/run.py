"""`make bench`: run the benchmarks named, or all but topaz, and print Markdown tables."""

import contextlib
import os
import platform
import subprocess
import sys
import tempfile

from threadpoolctl import threadpool_info, threadpool_limits

import bufr
import cycling
import derived
import hybrid
import large
import local_analysis
import observations
import storage

USUAL = (
    *(local_analysis.analysis, local_analysis.workers, local_analysis.growth),
    *(local_analysis.third_party, cycling.against_release),
    *(cycling.lorenz, cycling.long_run, hybrid.envar, observations.millions, bufr.bufr),
    *(derived.derived, derived.derived_memory),
    *(storage.tiles, storage.codecs, large.eight_gigabytes),
)
BENCHMARKS = {function.__name__: function for function in (*USUAL, large.topaz)}

if __name__ == "__main__":
    names = sys.argv[1:] or [function.__name__ for function in USUAL]
    if len(names) == 1:
        with (
            tempfile.TemporaryDirectory() as folder,
            contextlib.chdir(folder),
            threadpool_limits(1),
        ):
            BENCHMARKS[names[0]]()
    else:
        blas = {
            f"{library['version']} {library.get('architecture')}" for library in threadpool_info()
        }
        print(
            f"{os.cpu_count()} cores, Python {platform.python_version()}, BLAS {', '.join(blas)}",
            flush=True,
        )
        for name in names:  # A process each, so that none inherits another's memory.
            subprocess.run([sys.executable, __file__, name], check=True)
