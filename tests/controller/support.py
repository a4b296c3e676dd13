import numpy as np

from pinchloop.controller.belief.users import Users
from pinchloop.controller.config.rig import Rig
from pinchloop.controller.loop.loop import Loop
from pinchloop.controller.messages.incoming import Csi
from pinchloop.controller.search import solve
from pinchloop.drivers.interface.board import BoardStatus
from pinchloop.sim.world.radio import Radio
from tests import reference

RIG = Rig()
PLACES = np.array([[2.3, 1.1], [9.4, -4.2], [16.2, 0.4], [25.6, 3.3]])
AMPLITUDE = Radio(RIG).amplitude


def positions(places, sigma_m=None, **fields):
    users = [{"id": f"u{k}", "x": x, "y": y, "sigma_m": sigma_m} for k, (x, y) in enumerate(np.array(places).tolist())]
    return {"type": "positions", "users": users, **fields}


def csi(table, slots=None, **fields):
    """An update from a table of g·√P/σ."""
    gain = table if slots is None else table[range(len(slots)), slots]
    return Csi([f"u{k}" for k in range(table.shape[2])], gain / AMPLITUDE, slots, **fields)


def tracked(*timed_updates, rig=RIG):
    users = Users(rig, smooth=True)
    for now_s, update in timed_updates:
        users.report(update, now_s)
        users.track()
    return users


def serving(rig):
    loop, parked = Loop(rig), tuple(rig.geometry.parked_slots())
    loop.board(0, BoardStatus(parked, (True,) * len(parked), online=True), 0.0)
    return loop


def finish_job(loop):
    if (job := loop.job) is not None:
        loop.finished(job.run())


def over_optimum(rig, places, slots):
    table = Radio(rig).table(np.pad(np.array(places, float), [(0, 0), (0, 1)]))
    return reference.mse_at(table, slots) / solve(table, "exact").mse


def watch(run, until_s):
    """Every 20 ms of a `Replay`, its state."""
    states = []
    for t_s in np.arange(run.now_s + 0.02, until_s + 1e-9, 0.02):
        run.advance(t_s)
        states.append(run.state)
    return states
