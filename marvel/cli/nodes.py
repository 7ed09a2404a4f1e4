"""`marvel nodes`: the reference of node types, and of the messages between them."""

import argparse
import inspect
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import PydanticUndefined, to_jsonable_python

from marvel.cli.graph_file import catalogue
from marvel.cli.message_fields import describe_message, messages_within, port_types, shipped_messages
from marvel.graph.node import Node


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "types", nargs="*", metavar="TYPE", help="a node type, module:Class or a message; default: all"
    )


def main(args: argparse.Namespace) -> int:
    types = catalogue()
    # Messages are capitalised, and node types are not.
    wanted = [name for name in args.types if name[:1].isupper() and ":" not in name]
    known = {message.__name__: message for message in shipped_messages()} if wanted else {}
    names = [name for name in args.types if name not in known] if args.types else types.names()
    nodes = {name: types.find(name, [Path.cwd()]) for name in names}
    carried = [known[name] for name in wanted] + [
        port for node in nodes.values() for port in port_types(node)
    ]
    parts = [_describe(name, node, in_full=bool(args.types)) for name, node in nodes.items()]
    print("\n\n".join([*parts, *map(describe_message, messages_within(carried))]))
    return 0


def _describe(name: str, node_class: type[Node], in_full: bool) -> str:
    purpose = node_class.__doc__ or inspect.getdoc(inspect.getmodule(node_class)) or ""
    lines = [f"{name}: {purpose.strip().partition(chr(10))[0]}"]
    for port, declared in node_class.inputs.items():
        notes = " (optional)" * declared.optional + " (joins several edges)" * declared.many
        lines.append(f"  input   {port}: {declared.type.__name__}{notes}")
    lines += [f"  output  {port}: {sent.__name__}" for port, sent in node_class.outputs.items()]
    for param, field in node_class.Params.model_fields.items():
        leaves = list(_leaves(param, field, _default(field)))
        if len(leaves) > 1 and not in_full:
            leaves = [f"{param}: {len(leaves)} settings; see marvel nodes {name}"]
        lines += [f"  param   {leaf}" for leaf in leaves]
    return "\n".join(lines + ["  may have replicas"] * node_class.replicable)


def _leaves(name: str, field: FieldInfo, default: Any) -> Iterator[str]:
    """A line for a parameter or, if it is a section, for each one in it."""
    section = field.annotation
    if inspect.isclass(section) and issubclass(section, BaseModel):
        for key, inner in section.model_fields.items():
            if inner.json_schema_extra != {"deprecated": True}:
                yield from _leaves(f"{name}.{key}", inner, getattr(default, key, _default(inner)))
        return
    kind = re.sub(r"\b[a-z_][\w.]*\.(?=\w)", "", inspect.formatannotation(field.annotation))
    value = "(required)" if default is PydanticUndefined else f"= {json.dumps(to_jsonable_python(default))}"
    yield f"{name}: {kind} {value}" + (f"  # {field.description}" if field.description else "")


def _default(field: FieldInfo) -> Any:
    return field.get_default(call_default_factory=True)
