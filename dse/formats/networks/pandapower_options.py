"""The entries of `net.user_pf_options` that change pandapower's model of the grid.

The others steer its solver, or share out the generation, which an estimate takes from the meters.
"""

from collections.abc import Iterator
from typing import Any

from dse.errors import InputError

# With the defaults of `runpp`.
_MODEL_OPTIONS = {
    "calculate_voltage_angles": True,
    "consider_line_temperature": False,
    "neglect_open_switch_branches": False,
    "switch_rx_ratio": 2,
    "trafo_model": "t",
    "trafo3w_losses": "hv",
}


def model_options(net: Any) -> dict[str, Any]:
    return {name: net.user_pf_options.get(name, usual) for name, usual in _MODEL_OPTIONS.items()}


def check_temperatures(net: Any, source: str) -> None:
    if not model_options(net)["consider_line_temperature"]:
        return
    line = net.line[net.line.in_service.astype(bool)]
    unknown = line.index[line.reindex(columns=["temperature_degree_celsius"]).isna().any(axis=1)]
    if len(unknown):
        raise InputError(
            f"{source}: consider_line_temperature is set, but line {unknown[0]} has no "
            "temperature_degree_celsius. Give every line one, or turn the option off."
        )


def option_notices(net: Any) -> Iterator[str]:
    given, options = net.user_pf_options, model_options(net)
    if given.get("tdpf"):
        yield (
            "user_pf_options has tdpf, but dse does not heat a line by its current. To use the "
            "last power flow's resistances, copy net.res_line.r_ohm_per_km to net.line, and turn "
            "tdpf and consider_line_temperature off."
        )
    if given.get("run_control"):
        yield (
            "user_pf_options has run_control, but dse runs no controller. Taps and shunt steps "
            "are taken as they stand in the tables."
        )
    for name, usual in (("ac", True), ("mode", "pf")):
        if given.get(name, usual) != usual:
            yield f"user_pf_options has {name}={given[name]!r}, but dse uses the balanced AC model."
    shifts = net.trafo.shift_degree, net.trafo3w.shift_mv_degree, net.trafo3w.shift_lv_degree
    if not options["calculate_voltage_angles"] and any(column.any() for column in shifts):
        yield (
            "user_pf_options turns calculate_voltage_angles off, so the transformers' rated phase "
            "shifts are left out, as in pandapower's power flow."
        )
    # An argument of `runpp` lasts for that call alone, which is easily overlooked.
    last = net.get("_options") or {}
    for name in options if last.get("mode") == "pf" and last.get("ac") else ():
        if name not in given and last.get(name, options[name]) != options[name]:
            yield (
                f"The last power flow ran with {name}={last[name]!r}, which dse did not use. To "
                f"use it, call pandapower.set_user_pf_options(net, {name}={last[name]!r})."
            )
