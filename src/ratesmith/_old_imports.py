"""The import hook that serves the table in `_moved`. It loads nothing until an old path is used."""

import sys
from collections.abc import Mapping, Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class OldImports:
    """Finds and loads each module on the left side of `moved`, a table for `package`.

    A module that is gone becomes an empty one, and one that still exists, perhaps as a package,
    loads as usual. Either looks up in the table the names that it lacks.
    """

    def __init__(self, package: str, moved: Mapping[str, str]) -> None:
        self.moved = {f"{package}.{old}": f"{package}.{new}" for old, new in moved.items()}
        self.modules = {old.partition(":")[0] for old in self.moved}

    def install(self) -> None:
        sys.meta_path.insert(0, self)

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name not in self.modules:
            return None
        spec = _spec_on_disk(name, path) or ModuleSpec(name, None, is_package=True)
        loader: Any = _Loader(spec.loader, self)
        spec.loader = loader
        return spec

    def look_up(self, module: ModuleType, name: str) -> Any:
        """What `name` in the released `module` stands for today."""
        old = module.__name__
        if new := self.moved.get(f"{old}:{name}"):
            home, _, new_name = new.partition(":")
            return getattr(import_module(home), new_name)
        # `from package import submodule` asks here first; an import now could close a cycle.
        is_submodule = _spec_on_disk(f"{old}.{name}", vars(module).get("__path__", []))
        if old in self.moved and not is_submodule and not name.startswith("__"):
            return getattr(import_module(self.moved[old]), name)
        raise AttributeError(f"module {old!r} has no attribute {name!r}")


class _Loader:
    """Runs a module's own loader, if it has one, and then adds the look-up."""

    def __init__(self, own: Any, imports: OldImports) -> None:
        self.own, self.imports = own, imports

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: Any) -> None:
        if self.own is not None:
            # Tracebacks and `inspect` ask the loader for the source.
            module.__loader__ = module.__spec__.loader = self.own
            self.own.exec_module(module)
        module.__getattr__ = partial(self.imports.look_up, module)


def _spec_on_disk(name: str, path: Sequence[str] | None) -> ModuleSpec | None:
    for finder in sys.meta_path:
        if isinstance(finder, OldImports) or not hasattr(finder, "find_spec"):
            continue
        spec = finder.find_spec(name, path)
        # A folder with only `__pycache__` left in it is found too, but has no origin.
        if spec is not None and spec.origin is not None:
            return spec
    return None
