"""A CGMES model as it is really delivered, and what pypowsybl's import leaves out of it."""

import io
import re
import sys

import numpy as np
import pypowsybl as pp
import pytest

import dse
from dse.formats.networks.powsybl import archive
from dse.grid.equipment import Role
from tests.formats.powsybl.models import (
    CGMES_3,
    assert_returns_voltages,
    double_busbar,
    files_of,
    saved,
    solved,
    with_objects,
    zipped,
)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bays")
    return files_of(saved(solved(double_busbar()), folder, "CGMES", CGMES_3))


@pytest.fixture
def load(tmp_path):
    return lambda files: dse.load_network(zipped(tmp_path / "model.zip", files))


def with_value(text, id, name, value):
    """Sets a property of the object with this id."""
    pattern = rf'(rdf:(?:about|ID)="#?_{re.escape(id)}">(?:(?!rdf:about|rdf:ID).)*?\.{name}>)[^<]*'
    changed, count = re.subn(pattern, rf"\g<1>{value}", text, count=1, flags=re.S)
    assert count
    return changed


def test_a_folder_and_nested_zips_read_as_the_plain_zip(files, load, tmp_path):
    plain = load(files)
    inner = {f"{name}.zip": zipped(io.BytesIO(), {name: files[name]}) for name in files}
    nested = {name: buffer.getvalue() for name, buffer in inner.items()}
    nested |= {"again/EQ.xml": files["EQ"], "__MACOSX/._EQ.xml": b"\0\5", "notes.pdf": b"%PDF"}
    (tmp_path / "day.1/sub").mkdir(parents=True)
    for name, text in files.items():
        text = text.replace("UTF-8", "UTF-16", 1).replace("\n", "\r\n")
        (tmp_path / f"day.1/sub/{name}.XML").write_text(text, encoding="utf-16")
    for network in (load(nested), dse.load_network(tmp_path / "day.1")):
        assert network.equipment.terminals == plain.equipment.terminals
        assert np.array_equal(network.impedance, plain.impedance)


@pytest.mark.parametrize(("encoding", "name"), [("windows-1252", "Zürich"), ("GBK", "北京")])
def test_a_declared_code_page_is_followed(encoding, name, files, load):
    text = files["EQ"].replace("UTF-8", encoding, 1).replace(">Town<", f">{name}<")
    assert load(files | {"EQ": text.encode(encoding)}).equipment.matches(name) == ("TOWN",)


def test_ids_are_found_with_or_without_the_underscore(files, load):
    equipment = load(files).equipment
    assert [equipment.matches(key) for key in ("TOWN", "_TOWN", "Town")] == [("TOWN",)] * 3


def test_terminals_are_numbered_as_the_file_numbers_them(tmp_path, load):
    model = pp.network.create_eurostag_tutorial_example1_network()
    files = files_of(saved(model, tmp_path, "CGMES"))
    files["EQ"] = with_value(files["EQ"], "NGEN_NHV1_PT_T_1", "sequenceNumber", 2)
    files["EQ"] = with_value(files["EQ"], "NGEN_NHV1_PT_T_2", "sequenceNumber", 1)
    network = load(files)
    assert network.base_kv[network.equipment.sides("NGEN_NHV1")[1].bus] == 380


def test_equipment_that_is_not_in_service_is_out(files, load):
    flag = "<cim:Equipment.inService>false</cim:Equipment.inService>"
    out = [
        f'<cim:Equipment rdf:about="#_{id}">{flag}</cim:Equipment>' for id in ("L1", "CAP", "C_B")
    ]
    network = load(files | {"SSH": with_objects(files["SSH"], "".join(out))})
    assert network.branch_labels["element"][~network.in_service].tolist() == ["L1", "C_B"]
    assert not network.shunt.any()


def test_an_inverter_is_an_injection_though_pypowsybl_has_none(files, load):
    inverter = {
        name: re.sub("cim:(Conform|NonConform)Load( |>)|cim:EnergyConsumer( |>)", swap, text)
        for name, text in files.items()
    }
    network = load(inverter)
    [end] = network.equipment.sides("TOWN").values()
    assert (end.kind, end.role) == ("power_electronics_connection", Role.INJECTION)
    assert network.bus_labels["element"][end.bus] == "BB2"
    assert not network.is_passive[end.bus]


def swap(match):
    return f"cim:PowerElectronicsConnection{match[0][-1]}"


def test_solved_sections_come_before_scheduled_ones_unless_the_power_denies_them(files, load):
    right = load(files).shunt.sum()
    rescheduled = load(files | {"SSH": with_value(files["SSH"], "CAP", "sections", 3)})
    assert rescheduled.shunt.sum() == right == pytest.approx(4e-4j * 225**2 / 100)
    assert "shunt (CAP)" in rescheduled.notices[0]
    on_or_off = re.sub("(Sections.sections>)2", r"\g<1>1", files["SV"])
    assert on_or_off != files["SV"]
    assert load(files | {"SV": on_or_off}).shunt.sum() == right


def test_the_solved_tap_comes_before_the_scheduled_one(tmp_path, load):
    model = solved(pp.network.create_eurostag_tutorial_example1_network())
    files = files_of(saved(model, tmp_path, "CGMES"))
    files["SSH"], count = re.subn("(TapChanger.step>)1", r"\g<1>2", files["SSH"])
    network = load(files)
    assert [changer.position for changer in network.tap_changers.values()] == [count] == [1]
    assert_returns_voltages(network, model)


@pytest.mark.parametrize("split", [False, True])
def test_the_magnetizing_shunt_stands_where_the_solution_had_it(split, tmp_path):
    model = pp.network.create_eurostag_tutorial_example1_network()
    model.update_2_windings_transformers(id="NHV2_NLOAD", b=-2e-3)
    solved(model, twt_split_shunt_admittance=split)
    network = dse.load_network(saved(model, tmp_path, "CGMES"))
    assert_returns_voltages(network, model)
    assert any("split between" in notice for notice in network.notices) == split


@pytest.mark.parametrize("reverse", [False, True])
def test_a_second_windings_shift_has_the_sign_that_the_solution_had(reverse, tmp_path, load):
    model = pp.network.create_metrix_tutorial_six_buses_network()
    model.update_phase_tap_changers(id="NE_NO_1", tap=32)
    files = files_of(saved(solved(model), tmp_path, "CGMES"))
    shift = np.angle(load(files).tap).sum()
    # On the other winding, the same shift takes the opposite angles.
    files["EQ"], count = re.subn(r'(Changer.TransformerEnd [^>]*_TW)1"', r'\g<1>2"', files["EQ"])
    if not reverse:
        files["EQ"] = re.sub(
            r"(?<=Point.angle>)[-\d][^<]*", lambda m: str(-float(m[0])), files["EQ"]
        )
    network = load(files)
    assert (count, abs(shift) > 0.01) == (1, True)
    assert np.angle(network.tap).sum() == pytest.approx(shift)
    assert any("reversed" in notice for notice in network.notices) == reverse


def test_each_authority_is_an_area(tmp_path, load):
    files = {}
    for host, model in (("a", double_busbar()), ("b", pp.network.create_ieee9())):
        options = {"iidm.export.cgmes.modeling-authority-set": f"http://{host}.example/CGMES"}
        for name, text in files_of(saved(model, tmp_path, "CGMES", CGMES_3 | options)).items():
            files[f"{host}_{name}"] = text
    network = load(files)
    areas = set(zip(network.bus_area.tolist(), network.bus_labels["operator"], strict=True))
    assert areas == {(1, "a.example"), (2, "b.example")}
    assert np.count_nonzero(network.bus_area == 2) == 9


def test_a_missing_boundary_set_is_named(files, load):
    [base] = re.findall(r"<cim:BaseVoltage .*?</cim:BaseVoltage>", files["EQ"], re.S)
    without = files | {"EQ": files["EQ"].replace(base, "")}
    with pytest.raises(dse.InputError, match=r"grid_EQ.xml: VoltageLevel .* boundary set.* EQ_BD"):
        load(without)
    head = files["EQ"][: files["EQ"].index("<md:FullModel")]
    header = (
        '<md:FullModel rdf:about="urn:uuid:bd"><md:Model.profile>'
        "http://iec.ch/TC57/ns/CIM/EquipmentBoundary-EU/3.0</md:Model.profile></md:FullModel>"
    )
    whole = load(without | {"EQ_BD": f"{head}{header}{base}</rdf:RDF>"})
    assert set(whole.base_kv) == {225}


def test_a_missing_profile_is_named(files, load, tmp_path):
    with pytest.raises(dse.InputError, match=r"no equipment \(EQ\) profile"):
        load({"SV": files["SV"]})
    assert "no steady-state (SSH) profile" in load({"EQ": files["EQ"]}).notices[-1]
    bus_branch = files_of(saved(pp.network.create_ieee9(), tmp_path, "CGMES"))
    with pytest.raises(dse.InputError, match=r"grid_EQ.xml: .* \(TP\)"):
        load({name: bus_branch[name] for name in ("EQ", "SSH")})


def test_two_hours_in_one_zip_are_refused(files, load):
    later = with_value(files["SSH"], "TOWN", "p", 99)
    with pytest.raises(dse.InputError, match=r"later.xml.*grid_SSH.xml.*one time"):
        load(files | {"later.xml": later})


def test_a_missing_extra_is_named(files, load, monkeypatch):
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    with pytest.raises(dse.InputError, match=r"model.zip: .*dse-grid\[cgmes\]"):
        load(files)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_dtd_is_refused_before_pypowsybl_is_called(encoding, files, load, tmp_path, monkeypatch):
    def with_dtd(text):
        first, rest = text.replace("UTF-8", encoding, 1).split("\n", 1)
        return f'{first}\n<!DOCTYPE x [<!ENTITY owner "us">]>\n{rest}'.encode(encoding)

    (tmp_path / "grid.xiidm").write_bytes(with_dtd(double_busbar().save_to_string()))
    monkeypatch.setitem(sys.modules, "pypowsybl", None)
    with pytest.raises(dse.InputError, match=r"grid_SV.xml, line 2: it has a DTD"):
        load(files | {"SV": with_dtd(files["SV"])})
    with pytest.raises(dse.InputError, match=r"grid.xiidm, line 2: it has a DTD"):
        dse.load_network(tmp_path / "grid.xiidm")


def test_damaged_files_are_refused_by_place(files, load, tmp_path):
    with pytest.raises(dse.InputError, match=r"grid_TP.xml, line \d+: this is not sound XML"):
        load(files | {"TP": files["TP"][:-200]})
    with pytest.raises(dse.InputError, match="nested more than 32 deep"):
        load(files | {"TP": with_objects(files["TP"], "<a>" * 40 + "</a>" * 40)})
    with pytest.raises(dse.InputError, match="holds no CGMES"):
        load({"readme.xml": "<notes/>"})
    for name, data, cause in (
        ("cut.zip", zipped(io.BytesIO(), files).getvalue()[:-40], "this zip cannot be read"),
        ("words.uct", b"not a grid", "pypowsybl cannot read it"),
        ("words.rawx", b"{}", "pypowsybl cannot read it"),
    ):
        (tmp_path / name).write_bytes(data)
        with pytest.raises(dse.InputError, match=f"{name}: {cause}"):
            dse.load_network(tmp_path / name)


def test_archives_have_limits(files, load, monkeypatch):
    with pytest.raises(dse.InputError, match=r"padding.xml: the zip expands to over 200 times"):
        load({"padding.xml": b" " * 2**22})
    nested = files
    for _ in range(archive.MAX_ZIP_NESTING):
        nested = {"inner.zip": zipped(io.BytesIO(), nested).getvalue()}
    with pytest.raises(dse.InputError, match="nested more than 3 deep"):
        load(nested)
    monkeypatch.setattr(archive, "MAX_FILES", 3)
    with pytest.raises(dse.InputError, match="over 3 files"):
        load(files)
