"""ROS 2's own definitions of its messages, which rosbags carries, and messages made to them."""

from collections.abc import Callable
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_typestore

STORE = get_typestore(Stores.ROS2_JAZZY)


def build(kind: str, fields: dict[str, Any], class_of: Callable[[str], Any]) -> Any:
    """An object of a library's own classes, from nested dicts."""

    def value(node: Any, given: Any) -> Any:
        form, detail = node
        if form == Nodetype.NAME:
            return build(detail, given, class_of)
        if form == Nodetype.SEQUENCE:
            return [value(detail[0], each) for each in given]
        return given

    return class_of(kind)(**{name: value(node, fields[name]) for name, node in STORE.fielddefs[kind][1]})
