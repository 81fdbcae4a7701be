"""pandapower 2's curves of transformer impedance against tap position, from a JSON file.

The file stores each curve as an object. Only its numbers are read: the class that it names is
compared with the known ones, and never imported.
"""

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from dse.arrays import Floats
from dse.errors import InputError

Curve = Callable[[float], Floats]


def tap_characteristics(net: Any, stored: Any, source: str) -> pd.DataFrame:
    """`net.characteristic`, with the curves that transformers use. `stored` is the file's table."""
    curves: dict[int, Curve] = {}
    objects = None
    for table in ("trafo", "trafo3w"):
        # pandapower 3's column switches the older curves off.
        if "tap_dependent_impedance" not in net[table] or "tap_dependency_table" in net[table]:
            continue
        users = net[table][net[table].tap_dependent_impedance.eq(True)]
        for (element, _), index in users.filter(regex="_characteristic$").stack().dropna().items():
            place = f"{source}: {table} {element} uses characteristic {index:.0f}"
            objects = objects or _objects(stored)
            if index not in objects:
                raise InputError(
                    f"{place}, which the file lacks. Add it, or set tap_dependent_impedance False."
                )
            curves[int(index)] = _curve(objects[index], place)
    return pd.DataFrame({"object": pd.Series(curves, dtype=object)})


def _objects(stored: Any) -> dict[int, Any]:
    split = json.loads(stored["_object"]) if stored else {"index": [], "data": []}
    rows = zip(split["index"], split["data"], strict=True)
    return {index: row[split["columns"].index("object")] for index, row in rows}


def _curve(stored: dict[str, Any], place: str) -> Curve:
    from scipy.interpolate import PchipInterpolator, interp1d

    name = stored["_class"]
    if name not in ("Characteristic", "SplineCharacteristic", "LogSplineCharacteristic"):
        raise InputError(
            f"{place}, a {str(name)[:60]}, and dse runs no code that a file names. Load the file "
            "with pandapower yourself, and use dse.from_pandapower."
        )
    fields = _plain(json.loads(stored["_object"]))
    is_log = name == "LogSplineCharacteristic"  # it stores the logarithms of its points
    x, y = (np.array(fields["_" * is_log + key], float) for key in ("x_vals", "y_vals"))
    if name == "Characteristic":
        return lambda tap: np.asarray(np.interp(tap, x, y))
    # Early versions kept the spline's options beside its points.
    options = fields.get("kwargs", fields)
    if fields.get("interpolator_kind") == "Pchip":
        spline = PchipInterpolator(x, y, extrapolate=options.get("extrapolate"))
    else:
        beyond = options.get("fill_value", "extrapolate")
        beyond = tuple(beyond) if isinstance(beyond, list) else beyond
        kind = options.get("kind", "quadratic")
        spline = interp1d(x, y, kind, bounds_error=False, fill_value=beyond)
    return (lambda tap: np.power(10, spline(np.log10(tap)))) if is_log else spline


def _plain(value: Any) -> Any:
    """Without the wrappers in which pandapower stores arrays, tuples and NumPy's numbers."""
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    if not isinstance(value, dict):
        return value
    if value.get("_class") == "Series":
        return json.loads(value["_object"])["data"]
    if "_object" in value:
        return _plain(value["_object"])
    return {key: _plain(entry) for key, entry in value.items()}
