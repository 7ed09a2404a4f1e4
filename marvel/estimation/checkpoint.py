"""A healthy estimate as plain values, from which a restarted process carries on."""

from typing import Any

import numpy as np

from marvel.estimation.memory import pack_floats, restore, to_plain, unpack_floats
from marvel.estimation.state import Belief, Point
from marvel.estimation.suite import Suite
from marvel.estimation.window import chain
from marvel.estimation.window.chain import Node


def pack(node: Node) -> dict[str, Any]:
    belief = node.belief
    return {
        "t_s": belief.t_s,
        "rotation": belief.point.rotation.tolist(),
        "vector": belief.point.vector.tolist(),
        "cov": pack_floats(belief.cov),
        "memories": {name: to_plain(memory) for name, memory in node.memories.items()},
    }


def unpack(packed: dict[str, Any], suite: Suite) -> Node:
    """`suite` is new, and is left remembering what was kept."""
    for name, memory in suite.memories.items():
        restore(memory, packed["memories"][name])
    point = Point(np.array(packed["rotation"]), np.array(packed["vector"]))
    return chain.first(Belief(packed["t_s"], point, unpack_floats(packed["cov"])), suite.memories)
