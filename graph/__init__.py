"""A dataflow framework for sensor pipelines, on Ray or in one process."""

from graph.node import Context, Input, Node, Params

__all__ = ["Context", "Input", "Node", "Params"]
