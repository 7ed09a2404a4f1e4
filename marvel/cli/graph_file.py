"""The arguments that name a graph and amend it, shared by `run`, `check` and `draw`."""

import argparse
from collections.abc import Iterable
from pathlib import Path

from marvel.cli.shipped import CONFIGS, shipped_graphs
from marvel.graph.errors import ConfigError, suggest
from marvel.graph.spec.catalogue import Catalogue
from marvel.graph.spec.loader import load_graph
from marvel.graph.spec.model import Graph


def catalogue() -> Catalogue:
    return Catalogue("marvel.actors")


def add_graph_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("graph", help=f"a YAML file, or one of: {', '.join(shipped_graphs())}")
    parser.add_argument("--input", type=Path, metavar="RECORDING", help="the graph's ${input}")
    parser.add_argument(
        "--set",
        action="extend",
        nargs="+",
        default=[],
        dest="settings",
        metavar="NODE.PARAM=VALUE",
        help="change a parameter, or a node's key such as replicas; PARAM=VALUE changes a shared one",
    )


def open_graph(
    name: str | Path,
    input: Path | None = None,
    out: Path | None = None,
    settings: Iterable[str] = (),
    to_run: bool = True,
) -> Graph:
    """Load a graph file, or a shipped graph by its bare name."""
    if name == "smooth" and input is not None and _holds_only_ranges(Path(input)):
        name = "smooth_ranges"
    path = shipped_graphs().get(str(name), Path(name))
    if not path.is_file():
        hint = suggest(path.stem, shipped_graphs())
        raise ConfigError(f"{path}: there is no such graph file, nor a shipped graph of that name. {hint}")
    if input is not None and not Path(input).exists():
        raise ConfigError(f"{input}: there is no such file or folder. Check --input.")
    variables = {
        "configs": str(CONFIGS),
        "input": None if input is None else str(Path(input).absolute()),
        "out": None if out is None else str(Path(out).absolute()),
    }
    graph = load_graph(path, catalogue(), variables, settings, to_run)
    if input is not None and "input" not in graph.variables_used:
        raise ConfigError(
            f"{path}: this graph reads no ${{input}}, so --input would be ignored. Leave it out."
        )
    return graph


def _holds_only_ranges(folder: Path) -> bool:
    from marvel.drivers.files.recording.reader import holds_only_ranges  # with NumPy, which --help can skip

    return holds_only_ranges(folder)
