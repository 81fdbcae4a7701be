"""The tables of a pandapower JSON file.

pandapower's own `from_json` imports and calls whatever the file names, so it is never used.
Controllers and other stored objects are skipped; pandapower's estimator ignores them too.
"""

import json
import re
from pathlib import Path
from typing import Any

import pandas as pd

from dse.errors import InputError
from dse.formats import limits
from dse.formats.extras import import_extra
from dse.formats.networks.pandapower_characteristics import tap_characteristics
from dse.formats.networks.pandapower_grid import INJECTORS, UNSUPPORTED, converting
from dse.formats.text import read_text

_TABLES = (
    *("bus", "line", "trafo", "trafo3w", "impedance", "switch", "shunt", "dcline", "measurement"),
    *("trafo_characteristic_table", "shunt_characteristic_table"),
    *INJECTORS,
    *UNSUPPORTED,
)
_SCALARS = ("name", "f_hz", "sn_mva", "version", "format_version")
_PLAIN_DTYPE = re.compile(r"bool|boolean|(u?int|U?Int|[fF]loat)(8|16|32|64)")


def read_net(path: Path) -> Any:
    """A pandapowerNet, brought up to the installed pandapower's format."""
    stored = _stored_net(path)
    pandapower = import_extra("pandapower", "pandapower", path)
    with converting(str(path)):
        net = pandapower.create_empty_network()
        stored.setdefault("format_version", stored["version"])
        for key in _SCALARS:
            if isinstance(stored.get(key), str | int | float):
                net[key] = stored[key]
        if isinstance(options := stored.get("user_pf_options"), dict):
            net.user_pf_options = options
        for key in _TABLES:
            if key in stored:
                net[key] = _frame(stored[key])
        net = pandapower.convert_format(net)
        net["characteristic"] = tap_characteristics(net, stored.get("characteristic"), str(path))
        return net


def _stored_net(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(read_text(path, limits.NETWORK_BYTES))
        if isinstance(data, dict) and data.get("_class") == "pandapowerNet":
            data = data.get("_object")
        data = json.loads(data) if isinstance(data, str) else data
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: not valid JSON ({error}). Save it again with pandapower.to_json."
        ) from None
    if not (isinstance(data, dict) and isinstance(data.get("bus"), dict) and "version" in data):
        raise InputError(f"{path}: not a pandapower network. Save one with pandapower.to_json.")
    return data


def _frame(stored: dict[str, Any]) -> pd.DataFrame:
    split = json.loads(stored["_object"])
    rows = [[None if isinstance(cell, dict) else cell for cell in row] for row in split["data"]]
    index = pd.Index(split["index"], dtype="int64")
    frame = pd.DataFrame(rows, index=index, columns=split["columns"], dtype=object)
    dtypes = stored.get("dtype", {})
    return frame.astype({name: it for name, it in dtypes.items() if _PLAIN_DTYPE.fullmatch(it)})
