"""The disk cache, tried on a small kernel in a folder of its own."""

import os
import subprocess
import sys

import pytest

from tests.support import ROOT

KERNEL = """
from pinchloop.controller.kernels.jit import kernel
from helper import scale

@kernel
def answer(x):
    return scale(x) + 1
"""
HELPER = """
from pinchloop.controller.kernels.jit import subroutine

@subroutine
def scale(x):
    return {} * x
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "small.py").write_text(KERNEL)
    (tmp_path / "helper.py").write_text(HELPER.format(2))

    def run(script="import small; print(small.answer(10))", **variables):
        inherited = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
        command = [sys.executable, "-B", "-c", script]
        variables = inherited | {"PYTHONPATH": str(ROOT), **variables}
        done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return int(done.stdout), done.stderr

    return run


def test_only_a_first_or_changed_or_damaged_kernel_compiles_and_it_says_so(run, tmp_path):
    def compiles(expected):
        answer, said = run()
        assert answer == expected
        return "Compiling" in said

    assert compiles(21)
    assert not compiles(21)
    (tmp_path / "helper.py").write_text(HELPER.format(3))
    assert compiles(31)
    for path in (tmp_path / "__pycache__").iterdir():
        path.write_bytes(path.read_bytes()[:40])
    assert compiles(31)
    assert not compiles(31)


def test_a_read_only_install_works(run, tmp_path):
    (tmp_path / "__pycache__").touch()  # no folder can be made in a file's place, even by root
    home = {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home" / "cache")}
    (tmp_path / "home").touch()
    answer, said = run(**home)
    assert answer == 21
    assert "NUMBA_CACHE_DIR" in said

    (tmp_path / "home").unlink()
    assert "Later starts load them" in run(**home)[1]
    assert run(**home) == (21, "")


STEPS = """
import os, small
from pinchloop.controller.kernels import ahead

def whole():
    small.answer(1)

def fatal_to_a_worker():
    if os.environ["PARENT"] != str(os.getpid()):
        os._exit(1)
    small.answer(1.5)

def compiled_here():
    os.environ["PARENT"] = str(os.getpid())
    ahead.load({"whole numbers": whole, "fractions": fatal_to_a_worker})
    assert len(small.answer.signatures) == 2
    return sum(small.answer.stats.cache_misses.values())
"""


def test_workers_compile_what_is_missing_with_progress_and_a_failed_one_costs_only_time(run, tmp_path):
    (tmp_path / "steps.py").write_text(STEPS)
    script = "import steps; print(steps.compiled_here())"
    count, said = run(script)
    assert count == 1
    assert "Compiled 1 of 2" in said
    assert "Compiled 2 of 2" in said
    assert run(script) == (0, "")
