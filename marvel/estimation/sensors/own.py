"""Finding the sensors that users have written."""

import importlib
import importlib.util
import re
import sys
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from pydantic import ValidationError

from marvel.errors import InputError
from marvel.estimation.parameters import Gated
from marvel.estimation.sensors.sensor import Sensor
from marvel.estimation.settings import OwnSensor, Settings

_OURS = {"origin", "paper", *Settings.model_fields}


def load(name: str, spec: OwnSensor) -> tuple[type[Sensor], Any]:
    """The class, and its checked parameters."""
    place = f"sensors.{name}"
    if name in _OURS or not re.fullmatch(r"\w+", name):
        raise InputError(f"{place}: that name is taken, or is not letters, digits and _. Choose another.")
    found = _find(place, spec.type) if isinstance(spec.type, str) else spec.type
    if not (isinstance(found, type) and issubclass(found, Sensor)):
        raise InputError(f"{place}: {spec.type} is no subclass of marvel.api.Sensor")
    if found.residual is Sensor.residual or found.noise is Sensor.noise:
        raise InputError(f"{place}: give {found.__name__} the methods `residual` and `noise`")
    if not (isinstance(found.Params, type) and issubclass(found.Params, Gated)):
        raise InputError(f"{place}: write its parameters as `class Params(Sensor.Params)`")
    if found.noise_parameter and found.noise_parameter not in found.Params.model_fields:
        raise InputError(f"{place}: noise_parameter is '{found.noise_parameter}', which Params lacks")
    try:
        return found, found.Params.model_validate(spec.params)
    except ValidationError as error:
        lines = [f"{place}.params.{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors()]
        known = ", ".join(found.Params.model_fields)
        raise InputError("\n".join([*lines, f"{found.__name__} takes: {known}"])) from None


def _find(place: str, text: str) -> Any:
    where, _, class_name = text.rpartition(":")
    if not where:
        raise InputError(f"{place}: write its type as package.module:Class or path/to/file.py:Class")
    try:
        module = _import(where)
    except Exception as error:
        raise InputError(
            f"{place}: cannot import '{where}': {type(error).__name__}: {error}. The module must be installed"
            " or in the current folder; name one beside the graph as ${here}/file.py:Class."
        ) from None
    return getattr(module, class_name, None)


@cache
def _import(where: str) -> ModuleType:
    if not where.endswith(".py"):
        if str(Path.cwd()) not in sys.path:
            sys.path.append(str(Path.cwd()))  # last, so that a user's file hides no installed module
        return importlib.import_module(where)
    spec = importlib.util.spec_from_file_location(f"own_sensor_{Path(where).stem}", where)
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
