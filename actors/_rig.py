"""Read a rig file."""

from pathlib import Path

from graph.config import load_model
from marvel.rig import Rig


def load_rig(path: Path) -> Rig:
    return load_model(path, Rig)
