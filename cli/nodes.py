"""`marvel nodes`: the reference of node types."""

import argparse
import inspect
import json
import re
from pathlib import Path

from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from cli.graph_file import catalogue
from graph.node import Node


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("types", nargs="*", metavar="TYPE", help="a name or module:Class; default: all")


def main(args: argparse.Namespace) -> int:
    types = catalogue()
    print(
        "\n\n".join(_describe(name, types.find(name, [Path.cwd()])) for name in args.types or types.names())
    )
    return 0


def _describe(name: str, node_class: type[Node]) -> str:
    purpose = node_class.__doc__ or inspect.getdoc(inspect.getmodule(node_class)) or ""
    lines = [f"{name}: {purpose.strip().partition(chr(10))[0]}"]
    for port, declared in node_class.inputs.items():
        notes = " (optional)" * declared.optional + " (joins several edges)" * declared.many
        lines.append(f"  input   {port}: {declared.type.__name__}{notes}")
    lines += [f"  output  {port}: {sent.__name__}" for port, sent in node_class.outputs.items()]
    lines += [
        f"  param   {param}: {_field(field)}" for param, field in node_class.Params.model_fields.items()
    ]
    return "\n".join(lines + ["  may have replicas"] * node_class.replicable)


def _field(field: FieldInfo) -> str:
    kind = re.sub(r"\b[a-z_][\w.]*\.(?=\w)", "", inspect.formatannotation(field.annotation))
    if field.is_required():
        value = "(required)"
    else:
        value = f"= {json.dumps(to_jsonable_python(field.get_default(call_default_factory=True)))}"
    return f"{kind} {value}" + (f"  # {field.description}" if field.description else "")
