"""Reads the bags of ROS 1 and ROS 2, through `rosbags`."""

from collections.abc import Iterator
from contextlib import closing, suppress
from fnmatch import fnmatchcase
from itertools import islice
from typing import Any

from pinchloop.controller.inputs.errors import InputError, printable
from pinchloop.sim.traces.reading.fixes import Collector, Fix
from pinchloop.sim.traces.reading.interface import Format, Options, Reading
from pinchloop.sim.traces.reading.source import Source
from pinchloop.sim.traces.ros.frames import Frames
from pinchloop.sim.traces.ros.poses import Pose, poses_in

_ROS1, _SQLITE, _MCAP = b"#ROSBAG", b"SQLite format 3", b"\x89MCAP"
_MCAP_PROFILE = slice(21, 24)
# Of ROS's own types, these say where something is. Others, such as a Vector3 or a Marker, only look as if they did.
_POSES = {"Pose", "Pose2D", "PoseStamped", "PoseWithCovariance", "PoseWithCovarianceStamped", "PoseArray", "Odometry"}
_POSES |= {"Point", "Point32", "PointStamped", "Transform", "TransformStamped", "TFMessage"}
_PROBES = 20


def _recognises(source: Source, _: Options) -> bool:
    if source.head.startswith(_MCAP):
        return source.head[_MCAP_PROFILE] == b"ros"
    if source.path.is_dir():
        return (source.path / "metadata.yaml").is_file()
    return source.head.startswith((_ROS1, _SQLITE, b"rosbag2_bagfile_information"))


def _read(source: Source, options: Options) -> Reading:
    try:
        with closing(_Bag(source)) as bag:
            return _reading(bag, _chosen(bag, options.topic), options)
    except InputError:
        raise
    except Exception as error:  # the library, its decompressors and SQLite raise many kinds for a damaged file
        cure = "`rosbag reindex`" if source.head.startswith(_ROS1) else "`ros2 bag reindex` or `mcap recover`"
        raise InputError(
            f"It cannot be read as a ROS bag ({printable(error, 200)}). If it was cut short, try {cure}."
        ) from None


BAG = Format("a ROS bag", _recognises, _read, ("--topic",))


class _Bag:
    _reader: Any

    def __init__(self, source: Source) -> None:
        from rosbags import rosbag1, rosbag2
        from rosbags.rosbag2.storage_mcap import McapReader
        from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader
        from rosbags.typesys import Stores, get_typestore

        path, ros1 = source.on_disk(), source.head.startswith(_ROS1)
        # By content: the library's own choice goes by the file's name.
        readers = {_ROS1: rosbag1.Reader, _SQLITE: Sqlite3Reader, _MCAP: McapReader}
        kind = next((kind for magic, kind in readers.items() if source.head.startswith(magic)), None)
        self._reader = kind(path) if kind else rosbag2.Reader(path if path.is_dir() else path.parent)
        self._reader.open()
        self.format = "rosbag1" if ros1 else "rosbag2"
        self._types = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.LATEST)
        self._standard = set(self._types.types)
        self._decode = self._types.deserialize_ros1 if ros1 else self._types.deserialize_cdr
        self.topics: dict[str, str] = {link.topic: link.msgtype for link in self._reader.connections}

    def close(self) -> None:
        self._reader.close()

    def messages(self, topics: list[str]) -> Iterator[tuple[str, int, list[Pose]]]:
        """Each message's topic, its time of arrival and its poses."""
        links = [link for link in self._reader.connections if link.topic in topics]
        for link in links:
            self._learn(link)
        for link, t_ns, raw in self._reader.messages(links) if links else ():
            yield link.topic, t_ns, poses_in(self._decode(raw, link.msgtype))

    def first_poses(self, topic: str) -> list[list[Pose]]:
        """Those of the first few messages that have any."""
        kind, found = self.topics[topic], (poses for _, _, poses in self.messages([topic]))
        if kind in self._standard:
            return list(islice(filter(None, found), _PROBES)) if kind.rpartition("/")[2] in _POSES else []
        try:
            return list(filter(None, islice(found, 10 * _PROBES)))[:_PROBES]
        except Exception:  # a type that the bag does not define, or whose x is no number, must not hide the others
            return []

    def _learn(self, link: Any) -> None:
        from rosbags.typesys import TypesysError, get_types_from_msg

        if link.msgtype not in self._types.types and link.msgdef.data:
            with suppress(TypesysError):  # a definition in IDL
                defined = get_types_from_msg(link.msgdef.data, link.msgtype)
                self._types.register(
                    {name: fields for name, fields in defined.items() if name not in self._types.types}
                )


def _chosen(bag: _Bag, asked: str | None) -> dict[str, list[list[Pose]]]:
    """The topics to read, with the poses that each begins with."""
    found = {topic: first for topic in bag.topics if (first := bag.first_poses(topic))}
    usable = {topic: first for topic, first in found.items() if not _is_static(topic)}
    listed = ", ".join(f"{printable(topic)} ({printable(bag.topics[topic])})" for topic in usable or bag.topics)
    if not usable:
        raise InputError(
            f"It has no poses, odometry, points or TF of a type that it or ROS defines. It has {listed or 'no topic'}."
        )
    if asked is None:
        if len(usable) > 1:
            raise InputError(
                f"It has several topics with positions: {listed}. Choose with --topic; commas join several."
            )
        return usable
    chosen: dict[str, list[list[Pose]]] = {}
    for name in asked.split(","):
        matches = [topic for topic in usable if fnmatchcase(topic.lstrip("/"), name.strip().lstrip("/"))]
        if not matches:
            raise InputError(f'It has no topic "{printable(name)}" with positions. Give --topic one of {listed}.')
        chosen |= {topic: usable[topic] for topic in matches}
    return chosen


def _reading(bag: _Bag, topics: dict[str, list[list[Pose]]], options: Options) -> Reading:
    frames, collector = Frames(), Collector()
    if any(first[0][0].rotation for first in topics.values()):
        for _, _, poses in bag.messages([topic for topic in bag.topics if _is_static(topic)]):
            frames.fixes(poses, static=True)
    unstamped = [topic for topic, first in topics.items() if not _is_stamped(first)]
    # With several topics, each is a user or a set of them. Transforms have names of their own throughout.
    renamed = [
        topic for topic, first in topics.items() if len(topics) > 1 and not (first[0][0].rotation and first[0][0].name)
    ]
    for topic, arrived_ns, poses in bag.messages(list(topics)):
        fixes = frames.fixes(poses)
        if topic in unstamped:
            fixes = [fix._replace(t_ns=arrived_ns) for fix in fixes]
        if topic in renamed:
            fixes = [_of_topic(fix, topic, bag.topics[topic]) for fix in fixes]
        collector.add(fixes)
    samples = collector.samples(options.unit or "m", frames.is_user)
    notes = [
        f"{printable(topic)} has no stamps that advance, so its times are those of arrival." for topic in unstamped
    ]
    read_as = {
        "topic": printable(", ".join(topics), 200),
        "time": "arrival" if len(unstamped) == len(topics) else "header.stamp",
    }
    return Reading(
        bag.format,
        samples,
        notes + frames.notes() + collector.notes,
        read_as,
        zeros="reached",
        unit_assumed=not options.unit,
    )


def _of_topic(fix: Fix, topic: str, kind: str) -> Fix:
    return fix._replace(user=f"{topic}/{fix.user}" if fix.user and not kind.endswith("/Odometry") else topic)


def _is_static(topic: str) -> bool:
    return topic.endswith("tf_static")


def _is_stamped(first: list[list[Pose]]) -> bool:
    stamps = {pose.t_ns for poses in first for pose in poses} - {None}
    return len(stamps) > (len({poses[0].name for poses in first}) < len(first))
