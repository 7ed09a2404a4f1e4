"""Finds node classes by the names that graph files use."""

import importlib
import pkgutil
import re
import sys
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

from graph.declaration import check_declaration
from graph.errors import ConfigError, suggest
from graph.node import Node


class Catalogue:
    """The shipped types are a package's public modules, each holding one node class."""

    def __init__(self, package: str | None = None) -> None:
        self._package = package
        self.module_folders: list[str] = []

    def names(self) -> list[str]:
        if self._package is None:
            return []
        modules = pkgutil.iter_modules(importlib.import_module(self._package).__path__)
        return sorted(module.name for module in modules if not module.name.startswith("_"))

    def find(self, name: str, folders: Iterable[Path] = ()) -> type[Node]:
        """A shipped type, or `package.module:Class`, which may also lie in one of `folders`."""
        if name in self.names():
            (node_class,) = _node_classes(importlib.import_module(f"{self._package}.{name}")).values()
            return node_class
        if not re.fullmatch(r"\w+(\.\w+)*:\w+", name):
            hint = suggest(name, self.names())
            raise ConfigError(f"unknown node type '{name}'. {hint} Write your own as package.module:Class.")
        module_name, class_name = name.split(":")
        module = self._import(module_name, folders)
        found = getattr(module, class_name, None)
        if not (isinstance(found, type) and issubclass(found, Node)):
            hint = suggest(class_name, _node_classes(module))
            raise ConfigError(f"'{module_name}' has no subclass of Node called '{class_name}'. {hint}")
        check_declaration(found)
        return found

    def _import(self, name: str, folders: Iterable[Path]) -> ModuleType:
        top = name.partition(".")[0]
        for folder in folders:
            if (folder / f"{top}.py").is_file() or (folder / top).is_dir():
                self.module_folders.append(str(folder.absolute()))
        extend_import_path(self.module_folders)
        try:
            return importlib.import_module(name)
        except Exception as error:
            raise ConfigError(
                f"cannot import '{name}': {type(error).__name__}: {error}. "
                "The module must be installed, beside the graph file, or in the current folder."
            ) from None


def extend_import_path(folders: Iterable[str]) -> None:
    # At the end, so that a user's file never hides an installed module.
    sys.path.extend(folder for folder in dict.fromkeys(folders) if folder not in sys.path)


def _node_classes(module: ModuleType) -> dict[str, type[Node]]:
    return {
        name: value
        for name, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Node) and value.__module__ == module.__name__
    }
