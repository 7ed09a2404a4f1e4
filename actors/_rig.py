"""Read a rig file."""

from pathlib import Path

from marvel import configs
from marvel.graph.spec.validation import load_model
from marvel.rig import Rig

_SHIPPED = Path(configs.__file__).parent / "rigs"


def load_rig(path: Path) -> Rig:
    return load_model(rig_file(path), Rig)


def rig_file(path: Path) -> Path:
    """A bare name may be a shipped rig's. A folder stands for its rig.yaml, or else for the defaults."""
    shipped = _SHIPPED / f"{path}.yaml"
    if len(path.parts) == 1 and not path.is_file() and shipped.is_file():
        return shipped
    if not path.is_dir():
        return path
    own = (each for each in sorted(path.iterdir()) if each.name.lower() in ("rig.yaml", "rig.yml"))
    return next(own, _SHIPPED / "default.yaml")
