"""Quality flags, status words and foreign names of types."""

import pandas as pd
import pytest

from dse import InputError, load_network, read_measurements
from dse.formats.meters.table import ScanReader
from dse.formats.tables import delimited

NETWORK = load_network("case118")


def voltmeters(count, **columns):
    rows = {"type": "vm", "bus": range(1, count + 1), "value": 1.0, "sigma": 0.01}
    return read_measurements(pd.DataFrame(rows | columns), NETWORK)


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("quality", ["Good", "OK", "", "valid"], ["Invalid", "BAD", "stale", "Suspect", "not ok"]),
        ("Quality", ["Good_LocalOverride", "Good, Non-Specific"], ["BadNoCommunication"]),
        ("Quality", ["no error"], ["Uncertain_LastUsableValue", "Not Topical", "valid, old data"]),
        ("Qualität", ["gültig"], ["ungültig", "gestört", "nicht gültig"]),
        ("OPC Quality", [192, 216, 0x400C0], [0, 8, 24, 64, 68]),
        ("quality_code", ["0xC0", "192.0"], ["0x18", "0"]),
        ("StatusCode", [0, 0x00960000], [0x80000000, 0x40900000, 0x80310000 - 2**32]),
        ("quality", [100], [0]),
        ("quality", [""], ["24"]),
        ("quality", ["G"], ["B", "U"]),
        ("quality", [True], [False]),
        ("Status", ["ok", "closed", "1", "0"], ["Invalid", "Comm Fail"]),
        ("IsGood", [1], [0]),
        ("Questionable", ["False", ""], ["True"]),
    ],
)
def test_flagged_rows_are_unused(heading, good, bad):
    table = voltmeters(len(good + bad), **{heading: good + bad})
    assert table.usable.tolist() == list(range(len(good)))
    assert all(f"`{x}`" in reason for x, reason in zip(bad, table.unused[len(good) :], strict=True))
    assert heading in table.columns
    assert not table.notices


@pytest.mark.parametrize("flags", [[0, 1], ["A", "B", "C"], [0.9, 0.95], ["manual", "not checked"]])
def test_flags_of_unknown_meaning_are_used_and_listed(flags):
    table = voltmeters(len(flags), quality=flags)
    assert len(table.usable) == len(flags)
    assert f"`{flags[1]}`" in table.notices[0]


def test_the_verdicts_of_an_earlier_result_are_no_flags():
    assert len(voltmeters(2, estimate=1, residual=0, status=["bad", "suspect"]).usable) == 2


def test_the_last_scan_may_show_what_the_first_one_s_code_means(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 100)
    rows = "".join(f"{k},vm,1,1,1,{192 * (k == 49)}\n" for k in range(50))
    (tmp_path / "a.csv").write_text("time,type,bus,value,sigma,quality\n" + rows)
    assert [len(scan.usable) for scan in ScanReader(tmp_path / "a.csv", NETWORK)] == [0] * 49 + [1]


def test_a_status_word_is_the_reason_of_its_row():
    words = ["I/O Timeout", "Pt Created", "Arc Off-line", "Störung", "No data.", "***", "#NAME?"]
    words += ["Err:502", "[-11059] No Good Data For Calculation"]
    table = voltmeters(len(words) + 1, value=["1,025", *words], sigma="0,01")
    assert table.unused.tolist() == ["", *(f"the value is `{word}`" for word in words)]
    assert table.readings.value[0] == 1.025


@pytest.mark.parametrize("typo", ["1.O2", "l.02", "l.Ol", "1..02", "12 MW", "x1.0", "1e", "1 bad"])
def test_a_mistyped_number_is_still_an_error(typo):
    with pytest.raises(InputError, match=r"row 1: value .* is not a number"):
        voltmeters(2, value=["Comm Fail", typo])


@pytest.mark.parametrize(
    ("label", "hint"),
    [
        ("MVAR", "mean `q_inj` at a bus, or `q_from` or `q_to`"),
        ("MW", "mean `p_inj` at a bus"),
        ("PIJ", "mean `p_from`"),
        ("QJI", "mean `q_to`"),
        ("kV", "mean `vm`"),
        ("Amps", "mean `im_from` or `im_to`"),
        ("P_load", "turn the sign"),
        ("q_fom", "mean `q_from`"),
        ("MVA", "Use one of"),
        ("s_inj", "Use one of"),
    ],
)
def test_a_foreign_type_is_explained_by_its_meaning(label, hint):
    with pytest.raises(InputError, match=hint):
        voltmeters(1, type=label)
