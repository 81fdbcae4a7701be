"""`status` and `tap` rows, and the rows that only the switching keeps from being used."""

from dataclasses import replace

import numpy as np
import pytest

import dse
from dse.grid.readings import Kind
from dse.grid.tap_changer import TapChanger


@pytest.fixture(scope="module")
def network():
    """Branch 14 is open, which isolates bus 8, and branch 8 has a tap changer."""
    case = dse.load_network("case14")
    changer = TapChanger(np.arange(-2, 3), np.linspace(0.9, 1.1, 5) + 0j, np.full(5, 0.2j), 0)
    return replace(case, in_service=np.arange(20) != 13, tap_changers={7: changer})


def read(tmp_path, network, text, **keys):
    (tmp_path / "meters.csv").write_text(text)
    return dse.read_measurements(tmp_path / "meters.csv", network, **keys)


def test_reports_need_no_sigma_and_count_on_open_branches(tmp_path, network):
    table = read(
        tmp_path,
        network,
        "type,branch,from_bus,to_bus,value,sigma,unit\n"
        "status,14,,,Closed.,,\nstatus,,2,1,OFF,0,\ntap,8,,,-2,,step\ntap,9,,,0.97,,pu\n"
        "p_from,1,,,150,1,MW\np_from,2,,,off,1,MW\n",
    )
    assert table.reports.tolist() == [0, 1, 2, 3]
    assert table.usable.tolist() == [4]
    reports = table.readings.take(table.reports)
    assert reports.kind.tolist() == [Kind.STATUS, Kind.STATUS, Kind.TAP, Kind.TAP]
    assert reports.element.tolist() == [13, 0, 7, 8]
    assert reports.value.tolist() == [1, 0, -2, 0.97]
    assert table.unit[:4].tolist() == [1] * 4


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("status,1,2", "1 (closed) or 0"),
        ("status,1,intermediate", "`intermediate`"),
        ("tap,8,3", "no such position"),
        ("tap,8,0.97", "no such position"),
        ("tap,9,-1", "no ratio"),
    ],
)
def test_a_state_that_the_branch_cannot_have_is_unused(tmp_path, network, row, reason):
    table = read(tmp_path, network, f"type,branch,value,sigma\n{row},\n")
    assert not len(table.reports)
    assert reason in table.unused[0]


def test_dormant_rows_have_no_other_fault(tmp_path, network):
    table = read(
        tmp_path,
        network,
        "type,bus,branch,value,sigma,quality\np_from,,14,1,1,good\nvm,8,,1,0.01,\n"
        "q_from,,14,1,1,bad\np_to,,14,,1,\nq_to,,14,1,inf,\np_from,,1,1,1,\n",
    )
    assert table.dormant.tolist() == [0, 1]
    assert all("open" in reason for reason in table.unused[2:5])
    assert table.take(np.array([2, 1])).dormant.tolist() == [1]


def test_only_the_latest_of_a_tag_counts_in_a_scan(tmp_path, network):
    (tmp_path / "tags.csv").write_text("tag,type,branch,sigma\nCB,status,14,\nP,p_from,14,1\n")
    table = read(
        tmp_path,
        network,
        "time,CB,P\n2025-01-01 00:00:01,open,0\n2025-01-01 00:00:02,on,5\n",
        tags=tmp_path / "tags.csv",
        scan_interval=10,
    )
    assert table.readings.value[table.reports].tolist() == [1]
    assert table.readings.value[table.dormant].tolist() == [0.05]
