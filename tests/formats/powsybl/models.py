"""Networks that pypowsybl ships or builds, solved by its load flow and saved as files."""

import zipfile

import numpy as np
import pandas as pd
import pypowsybl as pp

import dse

_EXACT = {"newtonRaphsonConvEpsPerEq": "1e-10", "maxNewtonRaphsonIterations": "30"}
_EXACT |= {"slackBusSelectionMode": "LARGEST_GENERATOR"}
CGMES_3 = {"iidm.export.cgmes.cim-version": "100"}


def solved(model, **options):
    parameters = pp.loadflow.Parameters(
        use_reactive_limits=False,
        distributed_slack=False,
        voltage_init_mode=pp.loadflow.VoltageInitMode.DC_VALUES,
        component_mode=pp.loadflow.ComponentMode.ALL_CONNECTED,
        provider_parameters=_EXACT,
        **options,
    )
    assert pp.loadflow.run_ac(model, parameters)[0].status.name == "CONVERGED"
    return model


def saved(model, folder, format, parameters=None):
    suffix = {"CGMES": "zip", "XIIDM": "xiidm", "UCTE": "uct"}[format]
    path = folder / f"grid.{suffix}"
    if format == "CGMES":
        path.write_bytes(model.save_to_binary_buffer(format, parameters).getvalue())
    else:
        path.write_text(model.save_to_string(format, parameters))
    return path


def files_of(path):
    """A saved CGMES model's texts, by profile."""
    with zipfile.ZipFile(path) as archive:
        return {n[:-4].rpartition("_")[2]: archive.read(n).decode() for n in archive.namelist()}


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name if "." in name else f"grid_{name}.xml", content)
    return path


def with_objects(text, objects):
    return text.replace("</rdf:RDF>", f"{objects}</rdf:RDF>")


def terminals(model):
    """Each terminal's id and side, its power in per unit, and its bus's voltage in kV."""
    buses = model.get_buses()
    kv = (buses.v_mag * np.exp(1j * np.radians(buses.v_angle))).to_dict()
    tables = {"lines": "12", "2_windings_transformers": "12", "3_windings_transformers": "123"}
    for name in ("loads", "generators", "boundary_lines", "shunt_compensators", "batteries"):
        tables[name] = [""]
    for name in ("static_var_compensators", "vsc_converter_stations", "lcc_converter_stations"):
        tables[name] = [""]
    # The load flow does not write the power that it adds at a slack bus to any device.
    slacks = set(model.get_extensions("slackTerminal").bus_id)
    for name, sides in tables.items():
        for id, row in getattr(model, f"get_{name}")().iterrows():
            for side in sides:
                power = complex(row[f"p{side}"], row[f"q{side}"]) / 100
                if name in ("generators", "loads") and row.bus_id in slacks:
                    power = complex(np.nan, np.nan)
                yield id, int(side or 1), power, kv.get(row[f"bus{side}_id"], np.nan)


def exact_rows(network, model):
    """The load flow's power at every terminal and one |V| for each island, keyed by id."""
    rows, magnitudes = [], {}
    for id, side, power, kv in terminals(model):
        end = network.equipment.sides(id)[side]
        if np.isfinite(kv) and network.energized[end.bus]:
            magnitudes.setdefault(network.island[end.bus], ("v", id, side, abs(kv), "1%", "kV"))
            rows += [("p", id, side, 100 * power.real, 1, "MW")]
            rows += [("q", id, side, 100 * power.imag, 1, "Mvar")]
    columns = ["type", "element", "side", "value", "sigma", "unit"]
    return pd.DataFrame([*rows, *magnitudes.values()], columns=columns)


def exact_readings(network, model):
    return dse.read_measurements(exact_rows(network, model), network)


def assert_returns_voltages(network, model):
    """To 1e-6 p.u., up to one angle for each island, at every terminal that has a voltage."""
    result = dse.estimate(network, exact_readings(network, model), zero_injection="auto")
    assert "bad" not in set(result.measurements.status)
    voltage, turns = result.scan.estimate.voltage, {}
    for id, side, _, kv in terminals(model):
        bus = network.equipment.sides(id)[side].bus
        if np.isfinite(kv) and network.energized[bus]:
            true = kv / network.base_kv[bus]
            turn = turns.setdefault(network.island[bus], np.exp(1j * np.angle(true / voltage[bus])))
            assert abs(voltage[bus] * turn - true) < 1e-6, (id, side)
    assert turns
    return result


def double_busbar(open_switches=()):
    """Two busbars and a coupler, with two lines, a load and a shunt in bays of three switches.

    The lines lead to a generator at a bus-breaker level. Bay X has the breaker X_B, and the
    disconnectors X_D1 and X_D2 to the busbars, of which one is closed.
    """
    model = pp.network.create_empty("bays")
    model.create_substations(id=["S", "T"])
    for id, substation, kind in (("VS", "S", "NODE_BREAKER"), ("VT", "T", "BUS_BREAKER")):
        model.create_voltage_levels(
            id=id, substation_id=substation, topology_kind=kind, nominal_v=225.0
        )
    model.create_buses(id="FAR", voltage_level_id="VT")
    model.create_generators(
        id="G", voltage_level_id="VT", bus_id="FAR", min_p=0, max_p=500, target_p=120,
        target_v=230, voltage_regulator_on=True,
    )  # fmt: skip
    model.create_busbar_sections(id=["BB1", "BB2"], voltage_level_id=["VS"] * 2, node=[1, 2])

    def switch(id, kind, first, second, is_open=False):
        is_open ^= id in open_switches
        model.create_switches(
            id=id, voltage_level_id="VS", kind=kind, node1=first, node2=second, open=is_open
        )

    switch("C_D1", "DISCONNECTOR", 1, 3)
    switch("C_B", "BREAKER", 3, 4)
    switch("C_D2", "DISCONNECTOR", 4, 2)
    for node, bay, busbar in ((10, "L1", 1), (20, "L2", 2), (30, "TOWN", 2), (40, "CAP", 1)):
        switch(f"{bay}_B", "BREAKER", node + 1, node)
        for k in (1, 2):
            switch(f"{bay}_D{k}", "DISCONNECTOR", k, node + 1, k != busbar)
    for id, node, x in (("L1", 10, 20.0), ("L2", 20, 35.0)):
        model.create_lines(
            id=id, voltage_level1_id="VS", node1=node, voltage_level2_id="VT", bus2_id="FAR",
            r=2.0, x=x, g1=0, b1=2e-4, g2=0, b2=2e-4,
        )  # fmt: skip
    model.create_loads(id="TOWN", name="Town", voltage_level_id="VS", node=30, p0=110, q0=40)
    model.create_shunt_compensators(
        _frame("CAP", model_type="LINEAR", section_count=2, voltage_level_id="VS", node=40),
        _frame("CAP", g_per_section=0.0, b_per_section=2e-4, max_section_count=3),
    )
    return model


def _frame(id, **columns):
    return pd.DataFrame(columns, index=pd.Index([id], name="id"))
