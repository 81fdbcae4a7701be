import io
import subprocess
import sys

import pytest

import dse
from dse.launch.cli import build_parser, main

HEAVY = ("numpy", "scipy", "pandas", "yaml", "mpi4py", "matplotlib", "cvxpy")


def imports_of(*words, cwd=None):
    command = [sys.executable, "-X", "importtime", "-m", "dse", *words]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=cwd)
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_help_imports_no_library():
    imported = imports_of("--help")
    assert "argparse" in imported
    assert imported.isdisjoint(HEAVY)


def test_a_run_in_one_process_needs_no_mpi_pandas_or_matplotlib(tmp_path):
    imported = imports_of("run", "case14.yaml", cwd=tmp_path)
    assert (tmp_path / "out/report.html").exists()
    assert imported.isdisjoint(["mpi4py", "pandas", "matplotlib", "cvxpy"])


@pytest.mark.parametrize("command", ["run", "check", "simulate", "partition", "split", "study"])
def test_every_command_takes_set_and_refuses_a_missing_file(command, tmp_path, capsys):
    words = [command, str(tmp_path / "absent.yaml"), "--set", "areas=2", "--set", "method=sdp"]
    words += [] if command == "check" else ["--out", str(tmp_path / "out")]
    assert build_parser().parse_args(words).set == ["areas=2", "method=sdp"]
    assert main(words) == 2
    output = capsys.readouterr()
    assert output.out == ""
    assert output.err.count("dse: error:") == 1
    assert "absent.yaml" in output.err


@pytest.mark.parametrize(("rank", "code", "messages"), [("0", 2, 1), ("1", 0, 0)])
def test_only_the_first_rank_answers_bad_usage(rank, code, messages, monkeypatch, capsys):
    monkeypatch.setenv("PMI_SIZE", "2")
    monkeypatch.setenv("PMI_RANK", rank)
    with pytest.raises(SystemExit) as stop:
        main(["walk"])
    assert stop.value.code == code
    assert capsys.readouterr().err.count("invalid choice") == messages


def test_every_public_name_exists_and_is_documented():
    for name in dse.__all__:
        assert getattr(dse, name).__doc__
    assert not hasattr(dse, "Session")


def test_the_summary_survives_an_ascii_terminal(tmp_path, monkeypatch):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", terminal)
    assert main(["run", "case14.yaml", "--out", str(tmp_path)]) == 0
    assert b"?? test" in terminal.buffer.getvalue()
