"""Turns a graph file and settings into a checked graph, before anything starts."""

import contextlib
import typing
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from graph import series
from graph.catalogue import Catalogue
from graph.config import validate
from graph.draft import Draft
from graph.errors import ConfigError, is_user_error, suggest
from graph.model import Graph, GraphNode
from graph.node import Node
from graph.spec import MAX_REPLICAS, Count, NodeSpec
from graph.wiring import wire
from graph.yaml_reader import Keys, parse_yaml


def load_graph(
    path: Path,
    catalogue: Catalogue | None = None,
    variables: Mapping[str, str | None] | None = None,
    settings: Iterable[str] = (),
    to_run: bool = True,
) -> Graph:
    """Read and check a graph. `settings` are `NODE.PARAM=VALUE`, or `PARAM=VALUE` for shared ones.

    Unless it is `to_run`, variables may lack values, and the nodes that use them skip their own checks.
    """
    catalogue = catalogue or Catalogue()
    settings = list(settings)
    draft = Draft(path, variables or {})
    if draft.count:
        draft = Draft(path, variables or {}, _series_length(draft, draft.count, catalogue, settings))
    classes = {name: _find_class(draft, name, catalogue) for name in draft.data["nodes"]}
    for setting in settings:
        _apply(setting, draft, classes)
    # Again, as a setting may have changed a type.
    classes = {name: _find_class(draft, name, catalogue) for name in classes}
    _check_shared_names(draft, classes)
    missing: dict[str, list[str]] = {name: [] for name in classes}
    nodes = {name: _make_node(draft, name, classes[name], missing[name]) for name in classes}
    _check_shared_settings(draft, nodes)
    edges = wire(nodes, partial(draft.place, "nodes"))
    # Sources first: they know best what is wrong with an input that every node reads.
    for name, node in sorted(nodes.items(), key=lambda item: bool(item[1].spec.inputs)):
        if not missing[name]:
            _let_node_check(node, draft.place("nodes", name))
        elif to_run:
            raise ConfigError(missing[name][0])
    return Graph(path, nodes, edges, frozenset(draft.variables_used), tuple(catalogue.module_folders))


def _series_length(draft: Draft, count: Count, catalogue: Catalogue, settings: list[str]) -> int:
    """Asks the node that `count` names. A mistake gives the default here, and is reported in its turn."""
    name, _, number = count.source.partition(".")
    typed = [each for each, node in draft.data["nodes"].items() if isinstance(node.get("type"), str)]
    classes = {each: _find_class(draft, each, catalogue) for each in typed}
    if name not in classes or number not in (*dir(classes[name].Params), *classes[name].Params.model_fields):
        raise ConfigError(f"{draft.place()}: `count` is taken from '{count.source}', which does not exist.")
    for setting in settings:
        with contextlib.suppress(ConfigError):
            _apply(setting, draft, classes)
    try:
        length = getattr(_make_node(draft, name, classes[name], []).params, number)
    except Exception as error:
        if not is_user_error(error):
            raise
        return count.default
    if not isinstance(length, int) or not 1 <= length <= MAX_REPLICAS:
        raise ConfigError(f"{draft.place()}: '{count.source}' must be a whole number, 1 to {MAX_REPLICAS}.")
    # A graph that counts on the default series keeps it: by its wiring, or by a name that it uses.
    added, removed = (
        {each for written in draft.series for each in series.numbered(written, end)[begin:]}
        for begin, end in ((count.default, length), (length, count.default))
    )
    return (
        count.default if draft.series_rewired or added & classes.keys() or removed & draft.named else length
    )


def _find_class(draft: Draft, name: str, catalogue: Catalogue) -> type[Node]:
    keys = ("nodes", name, "type")
    nodes = draft.data["nodes"]
    if not isinstance(nodes[name].get("type"), str):
        amendable = [other for other in nodes if "type" in nodes[other]]
        if nodes[name].keys() <= NodeSpec.model_fields.keys() - {"type"}:
            hint = f" To amend an included node, use its name. {suggest(name, amendable)}" * bool(amendable)
            raise ConfigError(f"{draft.place(*keys)}: node '{name}' needs a `type`.{hint}")
        validate(nodes[name], NodeSpec, partial(draft.place, "nodes", name))
    try:
        return catalogue.find(nodes[name]["type"], [draft.folder(*keys), Path.cwd()])
    except ConfigError as error:
        raise ConfigError(f"{draft.place(*keys)}: {error}") from None


def _apply(setting: str, draft: Draft, classes: dict[str, type[Node]]) -> None:
    place = f"--set {setting}"
    target, equals, text = setting.partition("=")
    name, *rest = target.strip().split(".")
    if not equals or not name:
        raise ConfigError(f"{place}: write it as NODE.PARAM=VALUE.")
    keys: tuple[str, ...]
    if not rest:
        keys, owners = ("params", name), list(classes.values())
    elif name not in classes:
        raise ConfigError(f"{place}: there is no node '{name}'. {suggest(name, classes)}")
    elif rest[0] in NodeSpec.model_fields and rest[0] not in classes[name].Params.model_fields:
        keys, owners = ("nodes", name, *rest), []
    else:
        keys, owners = ("nodes", name, "params", *rest), [classes[name]]
    # A path such as `2024` or `take #2` must not be read as YAML.
    is_text = len(rest) <= 1 and text != "null" and any(_takes_text(each, keys[-1]) for each in owners)
    draft.put(keys, text if is_text else parse_yaml(text, place).data, place)


def _takes_text(node_class: type[Node], param: str) -> bool:
    field = node_class.Params.model_fields.get(param)
    if field is None:
        return False
    return field.annotation in (str, Path) or set(typing.get_args(field.annotation)) in (
        {str, type(None)},
        {Path, type(None)},
    )


def _check_shared_names(draft: Draft, classes: dict[str, type[Node]]) -> None:
    known = {param for each in classes.values() for param in each.Params.model_fields}
    for param in draft.data["params"]:
        if param not in known:
            place = draft.place("params", param)
            raise ConfigError(f"{place}: no node has a parameter '{param}'. {suggest(param, known)}")


def _check_shared_settings(draft: Draft, nodes: dict[str, GraphNode]) -> None:
    """Refuses a shared `--set` that a file overrules: `transmit=false` must not leave one node sending."""
    for param in draft.data["params"]:
        place = draft.place("params", param)
        if not place.startswith("--set"):
            continue
        for name, node in nodes.items():
            own_place = draft.place("nodes", name, "params", param)
            if param in node.spec.params and not own_place.startswith("--set"):
                raise ConfigError(
                    f"{place}: '{name}' has a value of its own, at {own_place}. Set {name}.{param}."
                )


def _make_node(draft: Draft, name: str, node_class: type[Node], missing: list[str]) -> GraphNode:
    given = {key: value for key, value in draft.data["nodes"][name].items() if value is not None}
    spec = validate(given, NodeSpec, partial(draft.place, "nodes", name))
    own: Keys = ("nodes", name, "params")
    shared = draft.data["params"].keys() & node_class.Params.model_fields.keys() - spec.params.keys()
    values = draft.expand({key: draft.data["params"][key] for key in shared}, ("params",), missing)
    values |= draft.expand(spec.params, own, missing)

    def place(*keys: Any) -> str:
        section = ("params",) if keys and keys[0] in shared else own
        return f"{draft.place(*section, *keys)}: node '{name}'"

    return GraphNode(name, node_class, validate(values, node_class.Params, place), spec)


def _let_node_check(node: GraphNode, place: str) -> None:
    try:
        node.node_class.check(node.params)
    except Exception as error:
        if not is_user_error(error):
            raise
        raise ConfigError(f"{error}\n(found by node '{node.name}', {place})") from None
