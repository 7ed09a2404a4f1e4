"""The fields of a message, with the comments that its source gives them."""

import ast
import dataclasses
import inspect
import re
import textwrap
import typing
from collections.abc import Iterable
from enum import Enum
from typing import Any, NamedTuple


class Member(NamedTuple):
    name: str
    kind: str
    remark: str


def messages_within(types: Iterable[Any]) -> list[type]:
    """The dataclasses and enumerations among these types, and those that their fields hold, by name."""
    found: set[type] = set()
    waiting = list(types)
    while waiting:
        each = waiting.pop()
        waiting += typing.get_args(each)
        if not inspect.isclass(each) or each in found:
            continue
        if dataclasses.is_dataclass(each):
            waiting += [field.type for field in dataclasses.fields(each)]
        if dataclasses.is_dataclass(each) or issubclass(each, Enum):
            found.add(each)
    return sorted(found, key=lambda message: message.__name__)


def members(message: Any) -> list[Member]:
    remarks = _remarks(message)
    if issubclass(message, Enum):
        return [Member(each.name, repr(each.value), remarks.get(each.name, "")) for each in message]
    return [
        Member(each.name, _kind(each.type), remarks.get(each.name, ""))
        for each in dataclasses.fields(message)
    ]


def purpose(message: type) -> str:
    text = message.__doc__ or ""
    # A dataclass with no docstring is given its signature as one.
    return "" if text.startswith(f"{message.__name__}(") else " ".join(text.strip().split("\n\n")[0].split())


def describe_message(message: type) -> str:
    word = "value" if issubclass(message, Enum) else "field"
    lines = [f"{message.__name__} (from {message.__module__}): {purpose(message)}".rstrip(": ")]
    for name, kind, remark in members(message):
        lines.append(f"  {word}   {name}: {kind}" + (f"  # {remark}" if remark else ""))
    return "\n".join(lines)


def _kind(annotation: Any) -> str:
    text = annotation if isinstance(annotation, str) else inspect.formatannotation(annotation)
    return re.sub(r"\b[a-z_][\w.]*\.(?=\w)", "", text).replace("ndarray", "array")


def _remarks(message: type) -> dict[str, str]:
    """By field: the comment lines just above it, and the one at its end."""
    try:
        source = textwrap.dedent(inspect.getsource(message))
    except (OSError, TypeError):
        return {}
    lines, remarks = source.splitlines(), {}
    for statement in typing.cast(ast.ClassDef, ast.parse(source).body[0]).body:
        target = getattr(statement, "target", None) or getattr(statement, "targets", [None])[0]
        if not isinstance(target, ast.Name):
            continue
        first = statement.lineno - 1
        while lines[first - 1].lstrip().startswith("#"):
            first -= 1
        after = lines[(statement.end_lineno or 1) - 1].encode()[statement.end_col_offset :].decode()
        comments = [*lines[first : statement.lineno - 1], after]
        remarks[target.id] = " ".join(comment.strip("# ") for comment in comments).strip()
    return remarks
