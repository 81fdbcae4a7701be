import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import yaml

from dse import InputError
from dse.formats.networks.load import named_case
from dse.formats.scenario.documents import parse_document
from dse.formats.scenario.load import load_scenario, parse_settings, settings_mapping
from dse.formats.scenario.schema import parse
from dse.grid.simulation import Simulation
from dse.settings import Settings

BASE = "network: case14\nsimulate:\n  seed: 3\n"


@pytest.fixture
def load(tmp_path):
    def load(text, *overrides):
        (tmp_path / "run.yaml").write_text(text)
        return load_scenario(tmp_path / "run.yaml", overrides)

    return load


def test_keys_reach_the_settings(load):
    more = "method: SDP\nlambda: 2\nrefine: no\nzero_injection: [7]\nadmm: {tolerance: 1e-4}\n"
    scenario = load(BASE + more + "format: 1\n")
    settings = scenario.settings
    assert (settings.method, settings.huber_lambda, settings.refine) == ("sdp", 2.0, False)
    assert (settings.zero_injection, settings.admm.tolerance) == ((7,), 1e-4)
    assert settings.admm.max_rounds == Settings().admm.max_rounds
    assert (scenario.network.n_buses, scenario.simulate.seed) == (14, 3)


def test_overrides_set_add_and_remove_keys(load):
    sets = "admm.max_rounds=50", "simulate.meters=[vm, va]", "areas=null", "simulate.seed=010"
    scenario = load(BASE + "areas: 2\nadmm: {rho: 5}\n", *sets)
    assert (scenario.settings.admm.max_rounds, scenario.settings.admm.rho) == (50, 5)
    assert scenario.simulate == Simulation(meters=("vm", "va"), seed=10)
    assert scenario.settings.areas is None


def test_paths_are_relative_to_the_file_and_typed_ones_to_the_shell(load, tmp_path, monkeypatch):
    (tmp_path / "grid.m").write_bytes(named_case("case9").read_bytes())
    (tmp_path / "elsewhere").mkdir()
    for name in ("scan.csv", "map.csv", "elsewhere/new.csv"):
        (tmp_path / name).touch()
    monkeypatch.chdir(tmp_path / "elsewhere")
    text = "network: grid.m\nmeasurements: scan.csv\nareas: map.csv\n"
    assert load(text).inputs == [
        tmp_path / x for x in ("run.yaml", "grid.m", "scan.csv", "map.csv")
    ]
    assert load(text, "measurements=new.csv").measurements == Path("new.csv")
    assert load(text, "measurements=map.csv").measurements == tmp_path / "map.csv"


def test_a_bare_name_falls_back_to_the_bundled_scenario(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    assert load_scenario("case30.yaml").network.n_buses == 30
    assert caplog.text.count("bundled") == 1
    with pytest.raises(InputError, match="no such file"):
        load_scenario("./case30.yaml")
    Path("case30.yaml").write_text(BASE)
    assert load_scenario("case30.yaml").network.n_buses == 14


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("metod: wls", "line 4: unknown key `metod`. Did you mean `method`"),
        ("admm:\n  tolerence: 1", "line 5: .*Did you mean `admm.tolerance`"),
        ("max_rounds: 5", "Did you mean `admm.max_rounds`"),
        ("  sigma: {flwo: 1}", "line 4: .*Did you mean `simulate.sigma.flow`"),
        ("  meters: [vm, p_form]", r"line 4: `simulate.meters\[1\]`.*Did you mean `p_from`"),
        ("  sigma: {vm: 0}", "simulate.sigma.vm is 0"),
        ("method: scop", "line 4: .*Did you mean `socp`"),
        ("areas: 0", "line 4: `areas` is 0, but it must be at least 1"),
        ("areas: 2.5", "line 4: `areas` is 2.5"),
        ("areas: true", "line 4: `areas` is True"),
        ("areas: netwrok", "line 4: .*no such file.*`network`"),
        ("lambda: -1", "must be positive"),
        ("lambda: .nan", "must be a number"),
        ("timeout: .inf", "must be finite"),
        ("refine: 2", "true or false"),
        ("admm: 5", "must be a mapping"),
        ("zero_injection: [99]", "no bus 99"),
        ("network: case30", "line 4: `network` is already set on line 1"),
        ("measurements: a.csv", "both `measurements` and `simulate`"),
        ("format: 2\nnew_key: 1", "Upgrade dse"),
        ("solver: !!python/name:os.getcwd", "tag .* is not allowed"),
        ("\tareas: 2", "line 4: not valid YAML"),
        ("---\nareas: 2", "a second document"),
        ("areas: " + "[" * 100, "nested deeper than the limit"),
        ("a: &a 1\nb: [" + "*a, " * 2000 + "]", "limit of 1,000 aliases"),
        (
            "a0: &a0 1\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 9}]\n" for k in range(9)),
            "values, with aliases expanded",
        ),
    ],
    ids=lambda text: text[:30],
)
def test_a_faulty_scenario_is_refused_with_its_place(load, more, message):
    with pytest.raises(InputError, match=rf"run\.yaml.*{message}"):
        load(BASE + more)


@pytest.mark.parametrize(
    ("text", "overrides", "message"),
    [
        ("simulate: {}", (), "`network` is missing"),
        ("network: case14", (), "no meters"),
        ("network: case14\nmeasurements: gone.csv", (), r"line 2: .*no such file: .*gone\.csv"),
        (BASE, ("admm.max_round=5",), "--set admm.max_round=5: .*`admm.max_rounds`"),
        (BASE, ("amdm.rho=5",), "--set amdm.rho=5: .*`admm`"),
        (BASE, ("methd=null",), "--set methd=null: .*`method`"),
        (BASE, ("areas",), "write KEY=VALUE"),
    ],
)
def test_missing_keys_and_faulty_overrides(load, text, overrides, message):
    with pytest.raises(InputError, match=message):
        load(text, *overrides)


def test_settings_survive_a_round_trip_through_yaml():
    given = {"areas": "a.csv", "huber_lambda": 3, "zero_injection": np.array([4]), "lav.mu": 1e-7}
    settings = parse_settings(given)
    text = yaml.safe_dump(settings_mapping(settings))
    assert "lambda: 3.0" in text.splitlines()
    assert parse_settings(parse_document(text, "test").data) == settings != Settings()


def test_yaml_scalars_and_merges():
    text = "a: &a {x: NO, y: '1'}\nb: {<<: *a, y: 1:30}\n7: [1e3, ~, True]"
    expected = {"a": {"x": "NO", "y": "1"}, "b": {"x": "NO", "y": "1:30"}, "7": [1e3, None, True]}
    assert parse_document(text, "test").data == expected


def test_any_dataclass_is_a_schema():
    @dataclass(frozen=True)
    class Tie:
        name: str
        ends: tuple[int, int]
        rating: float | None = None

    data = {"ties": [{"name": 7, "ends": [1, 2.0]}]}
    assert parse(dict[str, tuple[Tie, ...]], data) == {"ties": (Tie("7", (1, 2)),)}
    with pytest.raises(InputError, match="`ends` is missing"):
        parse(Tie, {"name": "a"})


def test_the_manual_gives_every_setting_with_its_default():
    page = (Path(__file__).parents[2] / "docs" / "scenario.md").read_text(encoding="utf-8")
    stated = dict(re.findall(r"^\| `([\w.]+)` \| (.*?) \|", page, re.MULTILINE))
    for name, value in settings_mapping(Settings()).items():
        inner = value.items() if isinstance(value, dict) else [("", value)]
        for leaf, default in inner:
            cell = stated[f"{name}.{leaf}".rstrip(".")]
            assert default is None or parse_document(cell.strip("`"), name).data == default


def test_other_kinds_of_file_point_to_the_right_command(load):
    with pytest.raises(InputError, match="Run it with `dse study`"):
        load("title: a\nnetworks: [case14]\n")
    with pytest.raises(InputError, match="Did you mean `network`"):
        load("networks: case14\nsimulate:\n")
    with pytest.raises(InputError, match="a data file, not a scenario"):
        load_scenario(named_case("case9"))
