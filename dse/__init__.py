"""Distributed robust state estimation for power grids.

    network = dse.load_network("case118")
    measurements = dse.read_measurements("scan.csv", network)
    result = dse.estimate(network, measurements, areas=4)
    result.save("out")

The names in `__all__` are the whole public API.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from dse.errors import DseError, InputError, OutputError, PeerError

__version__ = "0.2.1"

__all__ = [
    "DseError",
    "Estimator",
    "InputError",
    "Measurements",
    "Network",
    "OutputError",
    "PeerError",
    "Result",
    "__version__",
    "estimate",
    "from_pandapower",
    "load_network",
    "read_measurements",
]

# Imported on first use, so that `dse --help` and worker ranks do not pay for them.
_HOMES = {
    "Estimator": "dse.api",
    "Measurements": "dse.grid.measurements",
    "Network": "dse.grid.network",
    "Result": "dse.results.result",
    "estimate": "dse.api",
    "from_pandapower": "dse.formats.meters.pandapower",
    "load_network": "dse.formats.networks.load",
    "read_measurements": "dse.formats.meters.table",
}

if TYPE_CHECKING:
    from dse.api import Estimator, estimate
    from dse.formats.meters.pandapower import from_pandapower
    from dse.formats.meters.table import read_measurements
    from dse.formats.networks.load import load_network
    from dse.grid.measurements import Measurements
    from dse.grid.network import Network
    from dse.results.result import Result
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'dse' has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return __all__
