"""All that the link knows of a Grbl board, as the daemon wants it."""

from pinchloop.drivers.grbl.carriages import Carriages
from pinchloop.drivers.grbl.contact import Contact
from pinchloop.drivers.grbl.hold import Hold
from pinchloop.drivers.grbl.homing import Homing
from pinchloop.drivers.grbl.wire import HELD, MOVING
from pinchloop.drivers.interface.board import BoardStatus


def summarise(contact: Contact, hold: Hold, homing: Homing, carriages: Carriages, now_s: float) -> BoardStatus:
    stage, state = carriages.stage, carriages.state
    online = stage is not None
    usable = online and not (carriages.misfit or homing.lost or hold.stuck or state in ("Alarm", *HELD))
    still = not (carriages.jog or homing.running or state in (*MOVING, "Home", None) or carriages.braking)
    if stage is None or contact.is_overdue(now_s):
        problem = contact.problem(now_s)
    else:
        troubles = *carriages.refused.values(), homing.problem(stage) or carriages.setbacks.problem(stage)
        problem = carriages.misfit or " ".join(filter(None, troubles)) or None
    return BoardStatus(
        actual=carriages.actual if usable else carriages.nowhere,
        usable=tuple(usable and m not in carriages.refused for m in range(len(carriages.nowhere))),
        online=online,
        stopped=hold.cause is not None or (hold.stopped and online and still),
        failed_slots=tuple(sorted(carriages.setbacks.failed)),
        problem=hold.problem or problem,
    )
