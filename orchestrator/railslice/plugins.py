"""Loads a user's own class from `module:Class`, `module.Class` or `file.py:Class`."""

import functools
import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from railslice_proto.errors import InputError


@functools.cache
def _from_file(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"railslice_plugin_{path.stem}", path)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _module(name: str) -> ModuleType:
    if name.endswith(".py"):
        return _from_file(Path(name).resolve())
    # A console script, unlike `python -m`, does not look in the working directory.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    return importlib.import_module(name)


def import_class(path: str | None, base: type) -> Any:
    """Return the class at `path`, which must be a subclass of `base`; None if there is no path."""
    if not path:
        return None
    module, _, name = path.rpartition(":" if ":" in path else ".")
    if not module or (module.startswith(".") and not module.endswith(".py")) or name == "py":
        raise InputError(f"{path!r} must be written as module:Class or file.py:Class")
    try:
        found = getattr(_module(module), name)
    except (ImportError, AttributeError, OSError, SyntaxError) as error:
        raise InputError(f"cannot load {path!r}: {error}") from error
    if not (isinstance(found, type) and issubclass(found, base)):
        raise InputError(f"{path!r} is not a subclass of {base.__module__}.{base.__name__}")
    return found
