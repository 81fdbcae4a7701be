"""What the commands of a federation of separate processes do first."""

import os
from importlib.util import find_spec

from dse.errors import InputError


def require_federation() -> None:
    """Call this before gRPC is imported."""
    if not (find_spec("grpc") and find_spec("cryptography")):
        raise InputError(
            "this command needs grpcio and cryptography. Run: pip install 'dse-grid[federation]'"
        )
    # dse says in its own words what gRPC's core would log.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
