"""How long a bag of a million poses takes to read, and in how much memory. Name some of CASES to run those alone."""

import json
import math
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from benchmarks.traces import MILLION, UNIX_S, run_trace

TARGET_S, TARGET_MB, RATE_HZ = 60, 500, 200
CASES = {
    "ros1-pose": "geometry_msgs/msg/PoseStamped",
    "sqlite-pose": "geometry_msgs/msg/PoseStamped",
    "mcap-odometry": "nav_msgs/msg/Odometry",
    "mcap-tf": "tf2_msgs/msg/TFMessage",
}


def _message(types: Any, kind: str, ros1: bool) -> tuple[Any, Any, Any]:
    """A message of one pose, with its stamp and its position, which the caller moves."""

    def make(name: str, *fields: Any) -> Any:
        return types.types[f"geometry_msgs/msg/{name}"](*fields)

    stamp = types.types["builtin_interfaces/msg/Time"](0, 0)
    header = types.types["std_msgs/msg/Header"](*[0] * ros1, stamp, "map")
    place, turn, still = make("Point", 0.0, 0.0, 1.5), make("Quaternion", 0, 0, 0, 1), make("Vector3", 0, 0, 0)
    if kind.endswith("TFMessage"):
        fields: list[Any] = [[make("TransformStamped", header, "helmet", make("Transform", place, turn))]]
    elif kind.endswith("Odometry"):
        pose = make("PoseWithCovariance", make("Pose", place, turn), np.zeros(36))
        fields = [header, "base_link", pose, make("TwistWithCovariance", make("Twist", still, still), np.zeros(36))]
    else:
        fields = [header, make("Pose", place, turn)]
    return types.types[kind](*fields), stamp, place


def _write(name: str, path: Path) -> None:
    kind, ros1 = CASES[name], name.startswith("ros1")
    types = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.LATEST)
    message, stamp, place = _message(types, kind, ros1)
    encode = types.serialize_ros1 if ros1 else types.serialize_cdr
    storage = rosbag2.StoragePlugin.MCAP if name.startswith("mcap") else rosbag2.StoragePlugin.SQLITE3
    writer: Any = rosbag1.Writer(path) if ros1 else rosbag2.Writer(path, version=9, storage_plugin=storage)
    with writer:
        link = writer.add_connection("/tracked", kind, typestore=types)
        for n in range(MILLION):
            t_ns = UNIX_S * 10**9 + n * 10**9 // RATE_HZ
            stamp.sec, stamp.nanosec = divmod(t_ns, 10**9)
            place.x, place.y = 2 * math.cos(n / 400), 2 * math.sin(n / 400)
            writer.write(link, t_ns, encode(message, kind))


def main() -> None:
    print(f"{'pinchloop trace --json, a million poses':42}{'CPU s':>7}{'target':>8}{'peak MB':>9}{'target':>8}")
    for name in sys.argv[1:] or CASES:
        with TemporaryDirectory() as folder:
            _write(name, path := Path(folder) / "bag")
            done, cpu_s, peak_mb = run_trace(path)
        summary = json.loads(done.stdout or "{}")
        if (summary.get("samples"), summary.get("duration_s")) != (MILLION, (MILLION - 1) / RATE_HZ):
            sys.exit(f"{name} was misread: {done.stdout}{done.stderr}")
        verdict = "met" if cpu_s <= TARGET_S and peak_mb <= TARGET_MB else "MISSED"
        print(f"{name:42}{cpu_s:7.1f}{TARGET_S:8}{peak_mb:9.0f}{TARGET_MB:8}  {verdict}", flush=True)


if __name__ == "__main__":
    main()
