import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]


def python(*arguments, **options):
    return subprocess.check_output([sys.executable, *map(str, arguments)], text=True, **options)


def test_the_wheel_holds_all_that_the_demo_needs(tmp_path):
    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall("site")
    packages = {path.name for path in Path("site").iterdir() if path.suffix != ".dist-info"}
    assert packages == {"dacycler", "dacycler_plugins"}
    code = (
        "import dacycler, matplotlib.pyplot; print(dacycler.__file__, dacycler.demo().cycles_done)"
    )
    # Not compiling the kernels a second time saves half a minute.
    Path("dacycler-demo").mkdir()
    demo = Path("site/dacycler_plugins/examples/demo/demo.yaml").read_text()
    Path("dacycler-demo/demo.yaml").write_text(
        re.sub(r"spinup: \d+d", "spinup: 0d", demo)
        .replace("count: 45", "count: 1")
        .replace("size: 24", "size: 3")
        .replace("geostrophic}", "geostrophic, size: 8}")
    )
    found = python(
        "-c",
        code,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site"), "NUMBA_DISABLE_JIT": "1"},
    )
    assert found.split() == [str(tmp_path / "site/dacycler/__init__.py"), "1"]


def test_the_cycler_folder_does_not_shadow_the_package_that_matplotlib_needs():
    found = python("-c", "import matplotlib.pyplot, cycler; print(cycler.__file__)", cwd=ROOT)
    assert "site-packages" in found
