import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pypowsybl as pp
import pytest

import dse
from dse.formats.networks.powsybl.analogs import COLUMNS, read_analogs
from dse.formats.networks.powsybl.sv_writer import SvWriter
from dse.formats.scenario.load import load_scenario
from dse.launch.cli import main
from dse.results.sv_profile import check_sv_source, sv_files
from tests.formats.powsybl.models import (
    CGMES_3,
    double_busbar,
    exact_readings,
    exact_rows,
    files_of,
    saved,
    solved,
    terminals,
    with_objects,
    zipped,
)

CIM = "http://iec.ch/TC57/CIM100#"


def profile(path, network, estimate):
    arrays = estimate.voltage, estimate.injection, estimate.flow_from, estimate.flow_to
    return SvWriter(path).profile(network, *arrays)


@pytest.mark.parametrize(
    ("build", "parameters"),
    [
        (pp.network.create_ieee14, None),
        (pp.network.create_eurostag_tutorial_example1_network, CGMES_3),
        (lambda: double_busbar(["L1_B", "CAP_B"]), CGMES_3),
    ],
)
def test_pypowsybl_loads_the_sv_profile_to_the_estimate(build, parameters, tmp_path):
    files = files_of(saved(build(), tmp_path, "CGMES", parameters))
    del files["SV"]
    path = zipped(tmp_path / "unsolved.zip", files)
    network, model = dse.load_network(path), solved(pp.network.load(path))
    result = dse.estimate(network, exact_readings(network, model), zero_injection="auto")
    written = profile(path, network, result.scan.estimate)
    assert written.notices == ()

    back = pp.network.load(zipped(tmp_path / "solved.zip", files | {"SV": written.text}))
    truth = {(id, side): power for id, side, power, kv in terminals(model) if np.isfinite(kv)}
    loaded = {(id, side): (power, kv) for id, side, power, kv in terminals(back)}
    for (id, side), power in truth.items():
        bus = network.equipment.sides(id)[side].bus
        estimated = result.scan.estimate.voltage[bus] * network.base_kv[bus]
        assert loaded[id, side][1] == pytest.approx(estimated, rel=1e-9)
        if len(network.equipment.devices_at(bus)) < 2 and np.isfinite(power):
            assert loaded[id, side][0] == pytest.approx(power, abs=1e-6)


def test_the_sv_profile_has_corrected_taps_and_tells_what_it_lacks(tmp_path):
    model = solved(pp.network.create_eurostag_tutorial_example1_network())
    path = saved(model, tmp_path, "CGMES")
    network = dse.load_network(path)
    estimate = dse.estimate(network, exact_readings(network, model)).scan.estimate
    [(branch, changer)] = network.tap_changers.items()
    tap = network.tap.copy()
    tap[branch] = changer.taps[2]
    estimate.voltage[network.bus_labels["element"] == "NLOAD"] = np.nan
    written = profile(path, replace(network, tap=tap), estimate)
    assert written.notices == ("The SV profile leaves out 1 unestimated node (NLOAD).",)
    back = pp.network.load(zipped(tmp_path / "back.zip", files_of(path) | {"SV": written.text}))
    assert back.get_ratio_tap_changers().solved_tap_position.tolist() == [2]
    assert back.get_buses().v_mag.isna().sum() == 1


def test_an_sv_profile_needs_cgmes_with_a_topology(tmp_path):
    with pytest.raises(dse.InputError, match="needs a CGMES model"):
        SvWriter(saved(double_busbar(), tmp_path, "XIIDM"))
    files = files_of(saved(double_busbar(), tmp_path, "CGMES"))
    with pytest.raises(dse.InputError, match=r"topology \(TP\) profile"):
        SvWriter(zipped(tmp_path / "bare.zip", {"EQ": files["EQ"]}))


def test_a_result_gives_an_sv_file_without_its_unobservable_buses(tmp_path, caplog):
    model = solved(pp.network.create_eurostag_tutorial_example1_network())
    path = saved(model, tmp_path, "CGMES")
    check_sv_source(path)
    network = dse.load_network(path)
    rows = exact_rows(network, model).query("element not in ('NHV2_NLOAD', 'LOAD')")
    [(name, text)] = sv_files(
        path, dse.estimate(network, dse.read_measurements(rows, network))
    ).items()
    files = {key: value for key, value in files_of(path).items() if key != "SV"}
    back = pp.network.load(zipped(tmp_path / "back.zip", files | {name: text})).get_buses().v_mag
    true = model.get_buses().v_mag
    assert back.drop("VLLOAD_0").to_dict() == pytest.approx(true.drop("VLLOAD_0").to_dict())
    assert np.isnan(back["VLLOAD_0"])
    assert "unestimated node (NLOAD)" in caplog.text
    with pytest.raises(dse.InputError, match="needs a CGMES model"):
        check_sv_source(saved(model, tmp_path, "XIIDM"))


def analog(id, place, type, unit, *values, extra=""):
    multiplier, symbol = unit.split()
    link = "Terminal" if "_T_" in place else "PowerSystemResource"
    return f"""<cim:Analog rdf:ID="_{id}">{extra}
        <cim:Measurement.{link} rdf:resource="#_{place}"/>
        <cim:Measurement.measurementType>{type}</cim:Measurement.measurementType>
        <cim:Measurement.unitMultiplier rdf:resource="{CIM}UnitMultiplier.{multiplier}"/>
        <cim:Measurement.unitSymbol rdf:resource="{CIM}UnitSymbol.{symbol}"/>
    </cim:Analog>""" + "".join(
        f"""<cim:AnalogValue rdf:ID="_{id}{k}">{rest}
            <cim:AnalogValue.Analog rdf:resource="#_{id}"/>
            <cim:AnalogValue.value>{value}</cim:AnalogValue.value>
        </cim:AnalogValue>"""
        for k, (value, rest) in enumerate(values)
    )


def tag(name, value):
    return f"<cim:{name}>{value}</cim:{name}>"


def test_analog_values_become_rows_of_a_meter_table(tmp_path):
    files = files_of(saved(double_busbar(), tmp_path, "CGMES", CGMES_3))
    late, early = (tag("MeasurementValue.timeStamp", f"2026-01-01T{h}:00:00Z") for h in (11, 10))
    accurate = tag("MeasurementValue.sensorAccuracy", 1.5)
    outward = tag("Analog.positiveFlowIn", "false") + tag("Analog.maxValue", 400)
    objects = [
        analog("a", "L1_ACLS_T_2", "ThreePhaseActivePower", "M W", (71.5, late), (3, early)),
        analog("b", "G", "ThreePhaseReactivePower", "k VAr", (250, accurate), extra=outward),
        analog("c", "BB1", "PhaseVoltage", "k V", (130, "")),
        analog("d", "BB2", "PhaseVoltage", "k V", (226, "")),
        analog("e", "L1_ACLS_T_1", "LineCurrent", "m A", (-5000, "")),
        analog("f", "BB1", "Frequency", "none Hz", (50, "")),
        analog("g", "TOWN", "ThreePhaseActivePower", "none A", (1, "")),
        analog("h", "TOWN", "ThreePhaseActivePower", "M W"),
        analog("i", "L1", "ThreePhaseActivePower", "M W", (1, "")),
        f"""<cim:MeasurementValueQuality rdf:ID="_flags">{tag("Quality61850.oldData", "true")}
        <cim:MeasurementValueQuality.MeasurementValue rdf:resource="#_e0"/>
        </cim:MeasurementValueQuality>""",
    ]
    path = zipped(tmp_path / "m.zip", files | {"EQ": with_objects(files["EQ"], "".join(objects))})
    columns, notices = read_analogs(path, dse.load_network(path))
    assert tuple(columns) == COLUMNS
    assert list(zip(*columns.values(), strict=True)) == [
        ("a", "L1", "2", "p", "71.5", "1%", "MW", "good"),
        ("b", "G", "1", "q", "-250", "2", "kvar", "good"),
        ("c", "BB1", "1", "v", f"{130 * math.sqrt(3):.15g}", "1%", "kV", "good"),
        ("d", "BB2", "1", "v", "226", "1%", "kV", "good"),
        ("e", "L1", "1", "i", "5", "1%", "A", "stale"),
    ]
    assert [f"({id})" in " ".join(notices) for id in "fghi"] == [True] * 4


def test_a_models_analogs_are_its_readings(tmp_path, capsys):
    model = solved(double_busbar())
    files = files_of(saved(model, tmp_path, "CGMES", CGMES_3))
    scenario, folder = tmp_path / "scenario.yaml", tmp_path / "model"
    scenario.write_text("network: grid.zip\n")
    assert main(["check", str(scenario)]) == 2
    assert "no Analog values" in capsys.readouterr().err

    objects = [analog("u", "G", "LineToLineVoltage", "k V", (230, ""))]
    for id, line in model.get_lines().iterrows():
        for letter, type, unit in (("p", "ActivePower", "M W"), ("q", "ReactivePower", "M VAr")):
            value = line[f"{letter}2"]
            objects.append(analog(f"{letter}{id}", f"{id}_ACLS_T_2", type, unit, (value, "")))
    objects.append(analog("c", "C_B_SW_T_1", "ActivePower", "M W", (-model.get_lines().p1.L1, "")))
    objects.append(analog("t", "TOWN", "ReactivePower", "M VAr", (40, "")))
    objects.append(analog("f", "BB1", "Frequency", "none Hz", (50, "")))
    folder.mkdir()
    for name, text in (files | {"EQ": with_objects(files["EQ"], "".join(objects))}).items():
        (folder / f"{name}.xml").write_text(text)
    network = dse.load_network(folder)
    table = dse.read_measurements(folder, network)
    assert len(table.usable) == 7
    assert "(f)" in " ".join(table.notices)

    scenario.write_text("network: model\n")
    assert main(["run", str(scenario), "--out", str(tmp_path / "out")]) == 0
    buses = pd.read_csv(tmp_path / "out/buses.csv").set_index("element")
    assert buses.vm_kv["BB2"] == pytest.approx(model.get_busbar_sections().v["BB2"], abs=1e-4)
    assert folder / "EQ.xml" in load_scenario(scenario).inputs


def test_the_run_command_writes_the_sv_profile_on_request(tmp_path):
    model = solved(pp.network.create_eurostag_tutorial_example1_network())
    path, out = saved(model, tmp_path, "CGMES"), tmp_path / "out"
    exact_rows(dse.load_network(path), model).to_csv(tmp_path / "meters.csv", index=False)
    (tmp_path / "scenario.yaml").write_text("network: grid.zip\nmeasurements: meters.csv\n")
    run = ["run", str(tmp_path / "scenario.yaml"), "--out", str(out)]
    assert main([*run, "--cgmes-sv"]) == main([*run, "--cgmes-sv"]) == 0
    files = files_of(path) | {"SV": (out / "estimate_SV.xml").read_text()}
    back = pp.network.load(zipped(tmp_path / "back.zip", files)).get_buses().v_mag
    assert back.to_dict() == pytest.approx(model.get_buses().v_mag.to_dict())
    assert main(run) == 0 and not (out / "estimate_SV.xml").exists()
    assert main(["run", "case14.yaml", "--out", str(out), "--cgmes-sv"]) == 2
