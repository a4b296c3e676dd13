"""The serial driver on real ptys and sockets."""

import errno
import select
import subprocess
import threading
import time
from contextlib import closing
from dataclasses import replace

import pytest
import serial

from pinchloop.drivers.discovery.registry import open_driver
from pinchloop.drivers.interface import silence
from pinchloop.drivers.ports.connection import explain
from pinchloop.sim.boards import emulated_board
from pinchloop.sim.boards.server import BoardServer
from tests.drivers.serial.bench import START, XS, spec_of
from tests.support import wait_for

SPEC = spec_of()
both_ports = pytest.mark.parametrize("tcp_port", [None, 0], ids=["pty", "tcp"])
both_drivers = pytest.mark.parametrize("changes", [{}, {"driver": "grbl", "kind": "sliding"}], ids=["serial", "grbl"])


def serve(stack, changes=None, **where):
    return stack.enter_context(BoardServer(emulated_board(replace(SPEC, **changes or {}), START), **where))


def drive(stack, port, changes=None):
    return stack.enter_context(closing(open_driver(replace(SPEC, port=str(port), **changes or {}))))


def until(driver, condition):
    """Poll only when the driver asks for it, as the daemon does."""
    end_s = time.monotonic() + 30
    while driver.poll(time.monotonic()) or not condition(driver.status):
        assert time.monotonic() < end_s, driver.status
        fd = driver.fileno()
        select.select([] if fd is None else [fd], [], [], max(driver.wake_s - time.monotonic(), 0))


def reach(driver, server, slots):
    driver.move(slots)
    until(driver, lambda status: status.actual == slots and not status.problem)
    assert server.pinch_x_m() == pytest.approx([XS[slot] for slot in slots])


def says(words):
    return lambda status: words in (status.problem or "")


@both_ports
def test_unplugging_and_return(stack, tcp_port):
    server = serve(stack, tcp_port=tcp_port)
    driver = drive(stack, server.port)
    reach(driver, server, (0, 1, 2))
    server.inject("unplug")
    until(driver, says("no such port" if tcp_port is None else "nothing listens"))
    assert (driver.status.online, driver.status.actual) == (False, (None,) * 3)
    server.inject("repair")
    reach(driver, server, (3, 4, 5))


@both_ports
def test_a_blocked_write_blocks_no_poll(stack, tcp_port):
    server = serve(stack, tcp_port=tcp_port)
    driver = drive(stack, server.port)
    reach(driver, server, (0, 1, 2))
    server.inject("block-write")
    driver.move((8, 8, 8))
    until(driver, says("takes no more bytes" if tcp_port is None else "does not answer"))
    server.inject("repair")
    reach(driver, server, (3, 4, 5))


def test_a_stop_overtakes_a_move_that_a_blocked_port_holds(stack):
    server = serve(stack)
    driver = drive(stack, server.port)
    until(driver, lambda status: status.online)
    server.inject("block-write")
    driver.move((8, 8, 8))
    until(driver, lambda status: status.actual == (None,) * 3)
    driver.stop()
    server.inject("repair")
    until(driver, lambda status: status.stopped)
    assert server.board.moves == 0


def test_a_driver_waits_for_its_port(stack, tmp_path):
    driver = drive(stack, tmp_path / "board")
    until(driver, says("no such port"))
    reach(driver, serve(stack, link=tmp_path / "board"), (0, 1, 2))


def test_a_second_host_is_kept_out_until_the_first_leaves(stack):
    server = serve(stack)
    first = drive(stack, server.port)
    reach(first, server, (0, 1, 2))
    second = drive(stack, server.port)
    until(second, says("another program holds it"))
    reach(first, server, (6, 6, 6))
    first.close()
    reach(second, server, (3, 4, 5))


def test_any_pyserial_url_serves(stack):
    server = serve(stack)
    threads = set(threading.enumerate())
    driver = drive(stack, f"alt://{server.port}?class=PosixPollSerial")
    reach(driver, server, (0, 1, 2))
    driver.close()
    wait_for(lambda: set(threading.enumerate()) <= threads)


def test_a_line_that_echoes_is_no_board(stack):
    driver = drive(stack, "loop://")
    until(driver, lambda _: driver.fileno() is not None)
    for now_s in range(1, 60):
        select.select([driver.fileno()], [], [], 0.01)
        driver.poll(time.monotonic() + now_s)
        if driver.status.problem:
            break
    assert "does not answer on loop://, but sends bytes that make no frame" in driver.status.problem


@both_drivers
def test_a_port_whose_settings_were_changed_is_opened_again(stack, changes):
    server = serve(stack, changes)
    driver = drive(stack, server.port, changes)
    reach(driver, server, START)
    subprocess.run(["stty", "-F", server.port, "sane"], check=True)
    until(driver, lambda status: not status.online)
    reach(driver, server, (1, 4, 6))


@both_drivers
def test_a_relay_that_has_stalled_is_dialled_again(stack, monkeypatch, changes):
    monkeypatch.setattr(silence, "REOPEN_AT_S", 0.1)
    server = serve(stack, changes, tcp_port=0)
    driver = drive(stack, server.port, changes)
    reach(driver, server, START)
    with server._lock:  # the connection stays up, but nothing passes through it any more
        stack.enter_context(server._port._host)
        server._port._host = None
    until(driver, says("does not answer"))
    reach(driver, server, (1, 4, 6))


def test_a_file_is_no_port(stack, tmp_path):
    (path := tmp_path / "notes.txt").write_text("keep")
    until(drive(stack, path), says("not a serial port"))
    assert path.read_text() == "keep"


def test_a_urls_bad_option_is_named(stack):
    until(drive(stack, "loop://?colour=red"), says("unknown option: 'colour'"))


def test_a_port_without_permission_names_the_cure():
    error = serial.SerialException(errno.EACCES, "could not open port")
    assert "usermod -aG dialout" in explain(replace(SPEC, port="/absent"), error)


@pytest.mark.parametrize(
    "port", ["", "a\0b", "nonsense://x", "hwgrep://(", "socket://127.0.0.1", "socket://127.0.0.1:99999"]
)
def test_a_port_that_could_never_open_is_refused(port):
    with pytest.raises(ValueError, match="cannot use port"):
        open_driver(replace(SPEC, port=port))
