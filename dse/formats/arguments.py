"""The public functions' check on what they are given."""

from types import UnionType

from dse.errors import InputError
from dse.grid.network import Network


def require(value: object, kind: type | UnionType, name: str, wanted: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"`{name}` is a {type(value).__name__}, but it must be {wanted}.")


def require_network(value: object) -> None:
    require(value, Network, "network", "what dse.load_network or dse.from_pandapower returns")
