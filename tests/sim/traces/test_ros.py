"""Bags, and the tree of frames in every form that it comes in."""

import math
import shutil
from functools import cache

import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from pinchloop.controller.inputs.errors import InputError
from pinchloop.sim.traces import read_trace
from tests.sim.traces.support import INPUTS, read, rows

STILL, LEFT = (0, 0, 0, 1), (0, 0, math.sqrt(0.5), math.sqrt(0.5))


@cache
def store(ros1):
    types = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.LATEST)
    types.register(get_types_from_msg("string name\ngeometry_msgs/Point position", "lab/msg/Person"))
    types.register(get_types_from_msg("std_msgs/Header header\nPerson[] people", "lab/msg/People"))
    types.register(get_types_from_msg("string x\nstring y", "lab/msg/Labels"))
    if ros1:
        types.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"))
    return types


class Bag:
    def __init__(self, folder, ros1):
        self.path, self._ros1, self._types, self._messages = folder / "run", ros1, store(ros1), []

    def make(self, name, *fields):
        return self._types.types[(name if "/" in name else f"geometry_msgs/{name}").replace("/", "/msg/")](*fields)

    def header(self, t, frame="map"):
        stamp = self.make("builtin_interfaces/Time", int(t), round(t % 1 * 1e9))
        return self.make("std_msgs/Header", *[0] * self._ros1, stamp, frame)

    def point(self, t, x):
        return self.make("PointStamped", self.header(t), self.make("Point", x, 2, 1))

    def transforms(self, t, links):
        def stamped(parent, child, xyz, turn):
            transform = self.make("Transform", self.make("Vector3", *xyz), self.make("Quaternion", *turn))
            return self.make("TransformStamped", self.header(t, parent), child, transform)

        return self.make("tf2_msgs/TFMessage", [stamped(*link) for link in links])

    def add(self, topic, t, message):
        self._messages.append((topic, round(t * 1e9), message))

    def read(self, **options):
        if not self.path.exists():
            with rosbag1.Writer(self.path) if self._ros1 else rosbag2.Writer(self.path, version=8) as writer:
                links, encode = {}, self._types.serialize_ros1 if self._ros1 else self._types.serialize_cdr
                for topic, t_ns, message in self._messages:
                    if topic not in links:
                        links[topic] = writer.add_connection(topic, message.__msgtype__, typestore=self._types)
                    writer.write(links[topic], t_ns, encode(message, message.__msgtype__))
        return read_trace(self.path, **options)


@pytest.fixture(params=[True, False], ids=["ROS 1", "ROS 2"])
def bag(request, tmp_path):
    return Bag(tmp_path, request.param)


def test_topics_are_listed_and_chosen(bag):
    for t in (5, 5.5):
        bag.add("/a/point", 100 + t, bag.point(t, t - 4))
        bag.add("/b/point", 100 + t, bag.point(t, 7))
        bag.add("/wind", 100 + t, bag.make("Vector3", 1, 2, 3))
    with pytest.raises(InputError, match=r"/a/point \(geometry_msgs/msg/PointStamped\), /b/point \S+\. Choose"):
        bag.read()
    with pytest.raises(InputError, match=r'no topic "/wind" with positions.*/a/point'):
        bag.read(topic="/wind")
    one = bag.read(topic="a/point")
    assert (rows(one), one.start_ns) == ([(0, "user", 1, 2, 1), (0.5, "user", 1.5, 2, 1)], 5 * 10**9)
    assert bag.read(topic="/*/point").users == bag.read(topic="/a/point,/b/point").users == ("/a/point", "/b/point")


@pytest.mark.parametrize("stamp", [0, 7])
def test_stamps_that_stand_still_give_way_to_arrival(bag, stamp):
    for t, x in ((5, 1), (5.25, math.nan), (5.5, 1.5)):
        bag.add("/point", t, bag.point(stamp, x))
    trace = bag.read()
    assert (trace.t_s.tolist(), trace.skipped, "arrival" in trace.notes[0]) == ([0, 0.5], 1, True)


def test_a_labs_own_type_is_read_by_its_fields(bag):
    for t, names in ((5, "ab"), (5.5, "b")):
        people = [bag.make("lab/Person", name, bag.make("Point", ord(name) - 96, 2, 1)) for name in names]
        bag.add("/people", t, bag.make("lab/People", bag.header(t), people))
        bag.add("/labels", t, bag.make("lab/Labels", "east", "north"))
    assert rows(bag.read()) == [(0, "a", 1, 2, 1), (0, "b", 2, 2, 1), (0.5, "b", 2, 2, 1)]


def test_a_bag_is_known_by_its_content_and_by_any_of_its_files(tmp_path):
    whole = rows(read_trace(INPUTS / "ros2_tf_bag"))
    assert rows(read_trace(INPUTS / "ros2_tf_bag/metadata.yaml")) == whole
    assert rows(read(tmp_path, (INPUTS / "ros2_tf_bag/ros2_tf_bag.db3").read_bytes())) == whole
    assert read(tmp_path, (INPUTS / "ros2_odom.mcap").read_bytes()).users == ("base_link",)


@pytest.mark.parametrize("name", ["ros1_poses.bag", "ros2_odom.mcap", "ros2_tf_bag/ros2_tf_bag.db3"])
def test_a_cut_bag_names_the_tool_that_mends_it(name, tmp_path):
    with pytest.raises(InputError, match="reindex"):
        read(tmp_path, (INPUTS / name).read_bytes()[:5000])


def test_a_folder_that_lost_its_metadata_does_too(tmp_path):
    shutil.copy(INPUTS / "ros2_tf_bag/ros2_tf_bag.db3", tmp_path)
    with pytest.raises(InputError, match="ros2 bag reindex"):
        read_trace(tmp_path)


def robot(t):
    """It drives along its odometry's x, which lies along the map's y. A wheel turns on it."""
    return [
        ("odom", "base_link", (t - 4, 0, 0.25), STILL),
        ("map", "odom", (10, 20, 0), LEFT),
        ("base_link", "wheel", (0, 0.2, 0), LEFT if t % 1 else STILL),
    ]


def assert_on_the_map(trace):
    assert rows(trace) == [
        (0, "base_link", 10, pytest.approx(21), 0.25),
        (0.5, "base_link", 10, pytest.approx(21.5), 0.25),
    ]
    assert "odom, wheel" in " ".join(trace.notes)


def test_a_robot_in_a_bag_is_placed_on_the_map(bag):
    bag.add("/tf", 4.5, bag.transforms(4.5, robot(4.5)[:1]))  # before the map is known
    for t in (5, 5.5):
        bag.add("/tf", t, bag.transforms(t, robot(t)))
    assert_on_the_map(bag.read())


@pytest.mark.parametrize("topic", ["/tf_static", "/tf"])
def test_a_tracker_that_is_fixed_in_the_room_is_no_user(bag, topic):
    bag.add(topic, 4, bag.transforms(4, [("room", "cameras", (10, 20, 0), LEFT)]))
    for t in (5, 5.5):
        bag.add("/tf", t, bag.transforms(t, [("cameras", "/helmet", (t - 4, 0, 2), STILL)]))
    assert rows(bag.read()) == [(0, "helmet", 10, pytest.approx(21), 2), (0.5, "helmet", 10, pytest.approx(21.5), 2)]


FIELDS = [f"transform.translation.{axis}" for axis in "xyz"] + [f"transform.rotation.{axis}" for axis in "xyzw"]


def cells(parent, child, xyz, turn):
    return ",".join(map(str, (parent, child, *xyz, *turn)))


def echo_csv(t):
    return ",".join(f"5,{int(t % 1 * 1e9)},{cells(*link)}" for link in robot(t)) + "\n"


def rostopic_csv(t):
    fields = ["header.frame_id", "child_frame_id", *FIELDS]
    header = "%time," + ",".join(f"field.transforms0.{field}" for field in fields) + "\n"
    return header * (t == 5) + f"{int(t * 1e9)}," + ",".join(cells(*link) for link in robot(t)) + "\n"


def echo_yaml(t, dash="- ", indent="  "):
    text = "transforms:\n"
    for parent, child, xyz, turn in robot(t):
        lines = ["header:", "  stamp:", "    sec: 5", f"    nanosec: {int(t % 1 * 1e9)}", f"  frame_id: {parent}"]
        lines += [f'child_frame_id: "{child}"', "transform:"]
        for name, values in (("translation", xyz), ("rotation", turn)):
            lines += [f"  {name}:", *(f"    {axis}: {value}" for axis, value in zip("xyzw", values, strict=False))]
        text += dash + f"\n{indent}".join(lines) + "\n"
    return text + "---\n"


@pytest.mark.parametrize("form", [echo_csv, rostopic_csv, echo_yaml, lambda t: echo_yaml(t, "  - \n    ", "    ")])
def test_and_so_is_a_robot_in_text(form, tmp_path):
    assert_on_the_map(read(tmp_path, form(5) + form(5.5)))
