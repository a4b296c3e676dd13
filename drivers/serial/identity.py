"""How a rig file's board looks on the wire, and whether the board that answers is that one."""

from pinchloop.drivers.interface.board import BoardSpec
from pinchloop.drivers.serial.protocol import POSITIONS_PER_M, Identity, float32


def slot_positions(spec: BoardSpec) -> list[list[int]]:
    """For each waveguide, each slot's position on the wire."""
    if spec.kind == "switched":
        return [list(range(len(xs))) for xs in spec.slot_x_m]
    return [[round(x * POSITIONS_PER_M) for x in xs] for xs in spec.slot_x_m]


def identity_of(spec: BoardSpec) -> Identity:
    """What a board built exactly to the rig file reports."""
    limits = (float32(spec.speed_m_s), float32(spec.accel_m_s2)) if spec.kind == "sliding" else (0.0, 0.0)
    ranges = tuple((positions[0], positions[-1]) for positions in slot_positions(spec))
    return Identity(spec.board_id or 0, spec.kind, *limits, ranges)


def misfit(spec: BoardSpec, found: Identity, accepted_id: int | None = None) -> str | None:
    """Why the board that answered cannot serve as the rig file's, with the cure. None if it can.

    accepted_id: that of the board which served on this port before
    """
    wanted = identity_of(spec)
    board = f"{spec.name} on {spec.port}" if spec.port else spec.name
    cure = "Check that the right board is on this port, and that its firmware and the rig file agree."
    if spec.board_id is not None and found.board_id != spec.board_id:
        return f"{board} has board_id {found.board_id}, but the rig file says {spec.board_id}. {cure}"
    if accepted_id not in (None, found.board_id):
        return (
            f"{board} had board_id {accepted_id}, and now has {found.board_id}. "
            "Swap the cables back. If the board was replaced, restart the daemon."
        )
    if found.kind != wanted.kind:
        return f"{board} is {found.kind}, but the rig file says {wanted.kind}. {cure}"
    if len(found.ranges) != len(wanted.ranges):
        return f"{board} drives {len(found.ranges)} waveguides, but the rig file gives it {len(wanted.ranges)}. {cure}"
    for m, ((low, high), (first, last)) in enumerate(zip(found.ranges, wanted.ranges, strict=True)):
        if spec.kind == "switched" and (low, high) != (first, last):
            return f"{board} has {high - low + 1} slots on its waveguide {m}, but the rig file says {last + 1}. {cure}"
        if first < low or last > high:
            return (
                f"{board} reaches x = {_span(low, high)} on its waveguide {m}, "
                f"but the rig file has slots over {_span(first, last)}. {cure}"
            )
    for key, asked, top in (
        ("speed_m_s", wanted.top_speed_m_s, found.top_speed_m_s),
        ("accel_m_s2", wanted.top_accel_m_s2, found.top_accel_m_s2),
    ):
        if asked > top:
            return f"{board} allows {key} up to {top:g}, but the rig file says {asked:g}. Lower it in [actuators]."
    return None


def introduce(found: Identity) -> str:
    """An identity in words."""
    sliding = found.kind == "sliding"
    each = [_span(low, high) if sliding else f"{high - low + 1} slots" for low, high in found.ranges]
    reach = each[0] if len(set(each)) == 1 else ", ".join(each)
    limits = f", up to {found.top_speed_m_s:g} m/s and {found.top_accel_m_s2:g} m/s²" if sliding else ""
    return f"It reports board_id {found.board_id}, {found.kind}{limits}. Waveguides: {len(each)}, of {reach}."


def _span(low: int, high: int) -> str:
    return f"{low / POSITIONS_PER_M:.10g} to {high / POSITIONS_PER_M:.10g} m"
