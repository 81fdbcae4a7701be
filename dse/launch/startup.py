"""What makes a command's own process start and end sooner. Every rank of a job pays for both."""

import atexit
import gc
import sys
from importlib.util import LazyLoader, find_spec, module_from_spec

# How many new objects the garbage collector lets gather. Python's own is 700.
_YOUNG_OBJECTS = 50_000
# SciPy's `from numpy import *` loads these, with unittest and a Fortran parser, and uses none.
_UNUSED_NUMPY = ("f2py", "testing", "polynomial")


def start_lightly() -> None:
    """Call this before SciPy is imported, and never in a process that is somebody else's."""
    # The collector's passes over the modules, which are no garbage, took a tenth of start and exit.
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.register(gc.freeze)
    for name in _UNUSED_NUMPY:
        _load_on_first_use("numpy", name)


def _load_on_first_use(package: str, name: str) -> None:
    spec = find_spec(f"{package}.{name}")
    if spec is None or spec.loader is None or spec.name in sys.modules:
        return
    spec.loader = LazyLoader(spec.loader)
    module = sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    setattr(sys.modules[package], name, module)
