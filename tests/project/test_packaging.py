import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from importlib import metadata

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support import ROOT, tool

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PACKAGES = {"pinchloop": "pinchloop"} | {name: f"pinchloop/{name}" for name in ("controller", "drivers", "sim")}


def test_the_wheel_holds_one_import_name_and_every_file_of_the_source(tmp_path):
    for name in (*PACKAGES, "benchmarks", "examples"):
        shutil.copytree(ROOT / name, tmp_path / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    source = {
        f"{installed}/{path.relative_to(tmp_path / name)}"
        for name, installed in PACKAGES.items()
        for folder, _, files in os.walk(tmp_path / name)
        for path in (tmp_path / folder / file for file in files)
    }
    build = [sys.executable, "-c", "from setuptools.build_meta import build_wheel; build_wheel('dist')"]
    done = subprocess.run(build, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

    with zipfile.ZipFile(*(tmp_path / "dist").iterdir()) as wheel:
        about = f"pinchloop-{PROJECT['version']}.dist-info/"
        assert {name for name in wheel.namelist() if not name.startswith(about)} == source
        assert wheel.read(about + "top_level.txt").split() == [b"pinchloop"]


def test_the_constraints_pin_every_dependency_within_its_range_and_name_no_source():
    lines = [re.fullmatch(r"([\w.-]+)==([\w.]+)", line) for line in (ROOT / "constraints.txt").read_text().splitlines()]
    assert all(lines)
    pinned = {canonicalize_name(line[1]): line[2] for line in lines}
    for group in (PROJECT["dependencies"], *PROJECT["optional-dependencies"].values()):
        for wanted in map(Requirement, group):
            assert wanted.name == "pinchloop" or pinned[canonicalize_name(wanted.name)] in wanted.specifier


@pytest.mark.parametrize("side", ["older", "newer"])
def test_make_says_in_a_line_that_a_python_is_not_supported(tmp_path, side):
    classifiers = "\n".join(metadata.metadata("numba").get_all("Classifier"))
    if f"numba=={metadata.version('numba')}" not in (ROOT / "constraints.txt").read_text():
        pytest.skip("this numba is not the one that make installs")
    minor = 10 if side == "older" else max(map(int, re.findall(r"Python :: 3\.(\d+)", classifiers))) + 1
    python = tmp_path / "python"
    python.write_text(f"#!{sys.executable}\nimport sys\nsys.version_info = (3, {minor}, 0)\nexec(sys.argv[2])")
    python.chmod(0o755)
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)

    done = subprocess.run([tool("make"), f"PYTHON={python}"], cwd=tmp_path, capture_output=True, text=True)
    said = [line for line in done.stderr.splitlines() if not line.startswith("make")]
    assert done.returncode != 0
    assert len(said) == 1
    assert f"is Python 3.{minor}" in said[0] and "make PYTHON=" in said[0]
    assert side == "older" or f"to 3.{minor - 1}" in said[0]
