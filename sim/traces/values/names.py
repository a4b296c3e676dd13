"""What a column's name says that it holds."""

import re
import unicodedata
from dataclasses import dataclass

from pinchloop.controller.config.frame import METRES_PER

AXES = ("x", "y", "z")

_LENGTHS = {
    "m": "m|met(?:er|re)s?",
    "dm": "dm|decimet(?:er|re)s?",
    "cm": "cm|centimet(?:er|re)s?",
    "mm": "mm|millimet(?:er|re)s?",
    "ft": "ft|feet|foot",
    "in": "in|inch|inches",
}
_DURATIONS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|millisec(?:ond)?s?",
    "us": "[uμ]s|[uμ]secs?|micros|microsec(?:ond)?s?",
    "ns": "ns|nsecs?|nanos|nanosec(?:ond)?s?",
    "min": "mins?|minutes?",
    "h": "h|hours?",
    "days": "days?|datenum",
}
OTHER_UNITS = re.compile("px|pixels?|deg|degrees?|rad|km|[uμ]m|mps")

_PEOPLE = "tag|person|pers|ped|pedestrian|agent|track|subject|participant|walker|ue"
_THINGS = "object|obj|body|rigidbody|device|node|robot|target|marker|tracker"
_NUMBERED = "(?:id|no|nr|num|number)?"

# Each role's names, as their words run together. Where a table has several, the earlier pattern wins.
_ROLES = {
    "t": (
        "t",
        "timestamp|zeitstempel",
        "time|timesteptime|zeit|temps|tiempo|tempo|时间|時間|時刻",
        "datetime",
        "ts|stamp|t(?:unix|epoch|utc|rel|abs)|(?:unix|epoch|utc|elapsed)(?:time|timestamp|stamp)?|headerstamp",
        r"(?!.*(?:delta|diff|step|dur|zone|out|code|travel|life|run|process))(?:\w+time|time\w+|\w+stamp)",
    ),
    "date": ("date|datum",),
    "frame": ("frame|fr|frames|frame(?:id|no|nr|num|number|idx|index|count)",),
    "user": (
        f"user{_NUMBERED}",
        f"(?:{_PEOPLE}){_NUMBERED}",
        "id|uid|pid",
        r"\w*childframe(?:id)?",
        f"(?:{_THINGS}){_NUMBERED}",
        f"(?:user|{_PEOPLE}|{_THINGS})name",
        "name",
        f"label|mac|address|(?:vehicle|drone|uav){_NUMBERED}|(?:user|{_PEOPLE})(?:idx|index)",
    ),
}
_POSITION = "position|pos|location|loc|coordinates?|coords?|translation|pose|point|axis"
_POSITION_WORD = re.compile(_POSITION)
_JOINED_AXIS = re.compile(rf"(?:{_POSITION}|p|t)([xyz])|([xyz])(?:{_POSITION})")
# A legacy code page's letters are surrogates until `ids.py` decodes them.
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|(?:[^\W\dA-Za-z_]|[\udc80-\udcff])+")
_LEGACY_MICRO = re.compile(r"\udcb5(?=[sm])")
_JOINED_UNIT = re.compile(r"^((?:pos)?[xyz](?=[mc]m$)|time(?:stamp)?(?=[mun]s$))", re.I)
_UNIT_INSIDE = re.compile(r"(?<![a-z])((?:pos)?[xyz])[\W_]+([mcd]?m|ft)[\])]?([ _.-]+[^\W_].*)", re.I)
_BRACKETS = re.compile(r"[\[({]([^\[\](){}]*)[\])}]\s*$")


@dataclass(frozen=True)
class Column:
    label: str = ""
    """The file's name for it."""
    role: str | None = None
    """t, date, frame, user, x, y or z; None for a column that is not read."""
    owner: str = ""
    """In a table with a group of columns for each user, whose it is."""
    unit: str | None = None
    rank: int = 0
    """Among columns of one role, the lowest is read."""


def unit_named(text: str) -> str | None:
    """The symbol for a unit of length or time, as in `Millimeters` or `[s]`."""
    word = _normal(text).strip("[](){} .").casefold()
    return next((unit for unit, names in (_LENGTHS | _DURATIONS).items() if re.fullmatch(names, word)), None)


def column_named(label: str) -> Column:
    text = _JOINED_UNIT.sub(r"\1_", _normal(label[:200]).strip().lstrip("#%/ "))
    if not _BRACKETS.search(text):
        text = _UNIT_INSIDE.sub(r"\1\3 [\2]", text)  # x_mm_ann is x_ann [mm]
    unit = None
    if brackets := _BRACKETS.search(text):
        inside = brackets[1].strip().removeprefix("in ")
        if not inside.isdigit() and inside.casefold() not in AXES:
            text, unit = text[: brackets.start()], unit_named(inside) or inside or None
    words = list(_WORD.finditer(text.replace("μ", "u")))
    plain = [word[0].casefold() for word in words]
    if len(plain) > 1 and unit is None and (unit := _unit_word(plain)):
        count = len(plain) - (2 if plain[-2] == "in" and len(plain) > 2 else 1)
        words, plain, text = words[:count], plain[:count], text[: words[count].start()]
    if axis := _axis(text, words):
        return Column(label, *axis, unit)
    joined = "".join(plain)
    if re.search(r"(?<![a-z])n(?:ano)?secs?$", label, re.I):  # often only the fraction of a stamp in seconds
        return Column(label, "t", unit="ns", rank=len(_ROLES["t"]) + 1)
    for role, patterns in _ROLES.items():
        for rank, pattern in enumerate(patterns):
            if re.fullmatch(pattern, joined):
                return Column(label, role, unit=unit, rank=rank)
    if len(joined) > 1 and unit_named(joined) in ("s", "ms", "us", "ns"):
        return Column(label, "t", unit=unit_named(joined), rank=len(_ROLES["t"]) + (unit_named(joined) != "s"))
    return Column(label, unit=unit)


def names_axes(cells: list[str]) -> bool:
    """Whether a row is a table's header."""
    return len({column_named(cell).role for cell in cells[:64] if not cell[:1].isdigit()} & set(AXES)) >= 2


def words_of(name: str) -> list[str]:
    """In lower case, and without those that only say "position"."""
    words = (word.casefold() for word in _WORD.findall(_normal(name[:200])))
    return [word for word in words if not _POSITION_WORD.fullmatch(word)]


def _normal(text: str) -> str:
    return unicodedata.normalize("NFKC", _LEGACY_MICRO.sub("μ", text))


def _unit_word(words: list[str]) -> str | None:
    """The unit that ends a name, as in x_mm or time_ms. In x_h, the h is a user."""
    last = words[-1]
    unit = unit_named(last)
    if any(word in AXES or _JOINED_AXIS.fullmatch(word) for word in words[:-1]):
        return unit if unit in METRES_PER else last if OTHER_UNITS.fullmatch(last) else None
    return unit if unit in _DURATIONS else None


def _axis(text: str, words: list[re.Match[str]]) -> tuple[str, str] | None:
    """The axis in a name such as POSX, x1 or alice.position.x, and what is left of the name."""
    rest = [word for word in words if not _POSITION_WORD.fullmatch(word[0].casefold())]
    for word in rest[-1:] + rest[:1]:
        name = word[0].casefold()
        joined = _JOINED_AXIS.fullmatch(name)
        if name in AXES or joined:
            others = [other for other in rest if other is not word]
            owner = text[others[0].start() : others[-1].end()] if others else ""
            return (joined[1] or joined[2]) if joined else name, owner
    return None
