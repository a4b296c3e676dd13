"""`exact` and `anytime` under limits of work and time."""

import signal
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pinchloop import solve
from pinchloop.controller.search import cost, measure_rate, search
from tests import reference
from tests.controller.search.cases import deployment, gaussian
from tests.support import ROOT


@pytest.mark.parametrize("shape", [(4, 31, 4), (4, 31, 8), (8, 61, 8), (6, 151, 10), (2, 300, 3)])
def test_more_work_is_never_worse(shape):
    table = deployment(*shape)
    table[:, ::3] = 0
    answers = [search(table, "anytime", work=int(work)) for work in [0, *np.geomspace(1e3, 5e6, 60)]]
    assert answers[0].slots == solve(table, "cas").slots
    assert (np.diff([answer.mse for answer in answers]) <= 1e-12).all()
    assert answers[-1].mse <= solve(table, "beam").mse
    for answer in answers:
        assert all(slot % 3 for slot in answer.slots)
        assert answer.mse == pytest.approx(reference.mse_at(table, answer.slots))
        assert not answer.optimal or answer == answers[-1]


@pytest.mark.parametrize(("shape", "share"), [((8, 61, 8), 0.88), ((6, 151, 10), 1.02)])
def test_anytime_beats_a_wide_beam_with_its_work(shape, share):
    tables, work = [deployment(*shape, seed) for seed in range(60)], cost("beam", shape, 512)
    wide = np.mean([search(table, "beam", 512).mse for table in tables])
    assert np.mean([search(table, "anytime", work=work).mse for table in tables]) < share * wide


@pytest.mark.parametrize("shape", [(1, 9, 2), (4, 1, 4), (2, 50, 9), (4, 31, 4), (4, 31, 16), (10, 2, 30), (3, 70, 20)])
def test_the_cost_of_exact_is_enough_for_a_proof(shape):
    for table in (deployment(*shape, power_dbm=20), gaussian(shape)):
        for kind in ("locked", "free"):
            assert search(table, "exact", 8, cost("exact", shape, 8, kind), kind).optimal


@pytest.mark.parametrize("users", [4, 8, 16, 32])
def test_the_default_rig_is_proven_in_half_of_the_deadlines_work(users):
    assert cost("exact", (4, 31, users)) < 10**6
    assert all(search(deployment(users=users, seed=seed), "exact", work=10**6).optimal for seed in range(30))


def test_costs_rise_with_effort():
    costs = [cost(method, (4, 31, 4)) for method in ("cas", "greedy", "beam", "exact")]
    assert costs == sorted(set(costs))
    assert cost("exact", (64, 4096, 64)) > cost("beam", (64, 4096, 64), 2**20) > 0
    assert measure_rate() > 0


def test_threads_share_nothing():
    def answer(seed):
        return search(deployment(8, 61, 8, seed % 4), "anytime", work=2_000_000)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(answer, range(16))) == [answer(seed) for seed in range(4)] * 4


@pytest.mark.parametrize("method", ["exact", "anytime"])
@pytest.mark.parametrize("limit_s", [0, 0.002, 0.15])
def test_a_time_limit_ends_a_hopeless_search(method, limit_s):
    table = deployment(16, 200, 20)
    best = solve(table, method, time_limit_s=limit_s)
    assert not best.optimal
    assert best.mse <= solve(table, "cas").mse


def test_a_proof_ends_a_search_before_its_limit():
    assert solve(deployment(), "anytime", time_limit_s=1e6) == solve(deployment(), "exact")
    assert solve(deployment(16, 200, 20, power_dbm=-90), "anytime", time_limit_s=200).optimal


def test_exact_needs_little_memory():
    table = deployment(6, 31, 4)
    solve(table)
    tracemalloc.start()
    assert solve(table, "exact").optimal
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert table.nbytes < peak < 2**20  # a byte for each activation would be 846 MiB


INTERRUPTED = """
import sys, threading, time
from pinchloop import solve
from tests.controller.search.cases import deployment

def announce():
    def searching(frame):
        return frame.f_code.co_name == "wait" and "running" in frame.f_back.f_back.f_locals

    while not searching(sys._current_frames()[threading.main_thread().ident]):
        time.sleep(0.01)
    print("searching", flush=True)

table = deployment(16, 200, 20)
solve(table, "exact", time_limit_s=0)
threading.Thread(target=announce, daemon=True).start()
try:
    solve(table, "exact", time_limit_s=1000)
except KeyboardInterrupt:
    print("interrupted;", [thread.name for thread in threading.enumerate() if "search" in thread.name])
"""


def test_ctrl_c_stops_the_kernel():
    def default_handler():
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a shell's background jobs ignore it

    command = [sys.executable, "-c", INTERRUPTED]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True, preexec_fn=default_handler) as child:
        try:
            assert child.stdout.readline() == "searching\n"
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[0] == "interrupted; []\n"
        finally:
            child.kill()
