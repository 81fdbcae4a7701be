import signal
from pathlib import Path

import pandas as pd
import pytest
from PIL import Image

from dse.errors import InputError
from dse.launch.cli import main
from dse.study.plan import load_study
from tests.launch.jobs import DSE, only_message, run, started

CASES = Path(__file__).parents[2] / "cases"
STUDY = """
networks: [case14]
meter_sets:
  flows: [vm, p_from, q_from, p_to, q_to]
bad_data:
  clean: {}
  gross: {share: 0.05}
methods: [socp, wls]
areas: 2
seeds: 2
"""
RESULTS = ["bad_data", "method", "seed", "status", "error", "oracle_error", "crb"]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.yaml"
    path.write_text(STUDY)
    return path


@pytest.fixture(scope="module")
def finished(study):
    assert main(command(study, study.parent / "out")) == 0
    return study.parent / "out"


def command(study, out, *overrides):
    return ["study", str(study), "--out", str(out), *(f"--set={text}" for text in overrides)]


def runs_in(folder):
    return pd.read_csv(folder / "runs.csv")


def test_methods_meet_the_same_draws_and_the_floor_stands_beside_them(finished):
    runs = runs_in(finished)
    assert len(runs) == 8
    assert (runs.groupby(["bad_data", "seed"])["oracle_error"].nunique() == 1).all()
    assert runs["crb"].between(1e-3, 3e-3).all()
    ratio = runs.groupby(["bad_data", "method"])["error_ratio"].median()
    assert ratio["clean", "wls"] == pytest.approx(1, abs=1e-3)
    assert ratio["gross", "socp"] < 1.5 < ratio["gross", "wls"]
    summary = pd.read_csv(finished / "summary.csv").set_index(["bad_data", "method", "quantity"])
    assert summary["median"]["gross", "wls", "error_ratio"] == pytest.approx(ratio["gross", "wls"])
    assert Image.open(finished / "overview.png").width > 500


def test_ranks_share_the_runs_and_change_nothing(study, finished, tmp_path):
    assert run(3, *DSE, *command(study, tmp_path)).returncode == 0
    pd.testing.assert_frame_equal(runs_in(tmp_path)[RESULTS], runs_in(finished)[RESULTS])


def test_a_killed_study_goes_on_where_it_stopped(study, finished, tmp_path, capsys):
    with started(None, *DSE, *command(study, tmp_path, "seeds=500")) as job:
        job.read_until("run 1 of")
        job.process.send_signal(signal.SIGKILL)
        job.wait()
    journal = tmp_path / "journal.jsonl"
    with journal.open("a") as file:
        file.write('\n{"a line cut sho')
    before = journal.read_text()
    assert main(command(study, tmp_path)) == 0
    assert "already in" in capsys.readouterr().err
    pd.testing.assert_frame_equal(runs_in(tmp_path)[RESULTS], runs_in(finished)[RESULTS])
    keys = [line[:26] for line in journal.read_text().splitlines()]
    assert journal.read_text().startswith(before)
    assert len(keys) == len(set(keys))


def test_only_the_same_work_counts_as_done(study):
    def keys(*overrides):
        return {run.key for run in load_study(study, overrides).runs}

    assert keys() < keys("seeds=3", "title=other")
    assert not keys() & (keys("admm.max_rounds=7") | keys("simulate.sigma.vm=0.005"))


def test_a_failed_run_is_a_row(study, tmp_path, capsys):
    assert main(command(study, tmp_path, "areas=[2,99]", "methods=[socp]", "seeds=1")) == 3
    failed = runs_in(tmp_path).query("status == 'failed'")
    assert failed["areas"].tolist() == [99, 99]
    assert failed["notices"].str.contains("99 areas").all()
    assert failed["error"].isna().all() and failed["crb"].notna().all()
    assert "2 of 4 runs failed" in capsys.readouterr().out


def test_a_rank_sweep_really_uses_the_ranks_and_outlives_a_failure(study, tmp_path):
    sweep = command(study, tmp_path, "ranks=[1,2]", "methods=[socp]", "seeds=1", "areas=[99,2]")
    assert run(3, *DSE, *sweep).returncode == 3
    runs = runs_in(tmp_path).query("areas == 2 and bad_data == 'gross'").set_index("ranks")
    assert runs["error"][2] == pytest.approx(runs["error"][1], abs=1e-10)
    assert runs["bytes"][2] == runs["bytes"][1] > 0
    # With two areas, two ranks are one core per area.
    assert runs["modelled_seconds"][2] == pytest.approx(runs["projected_seconds"][1])
    assert runs["replayed_seconds"][1] == pytest.approx(runs["modelled_seconds"][1])
    assert runs["replayed_seconds"][2] == pytest.approx(runs["projected_seconds"][2])
    assert "mpirun -n 2" in only_message(run(None, *DSE, *sweep))


def test_further_tables_and_a_plot_that_cannot_be_drawn(study, tmp_path, capsys):
    plots = "plots={good: {table: buses, x: bus, y: va_error}, typo: {x: method, y: eror}}"
    assert main(command(study, tmp_path, plots, "seeds=1", "tables=[readings, rounds]")) == 3
    assert "Did you mean `error`?" in capsys.readouterr().out
    assert [path.name for path in tmp_path.glob("*.png")] == ["good.png"]
    assert len(pd.read_csv(tmp_path / "buses.csv")) == 4 * 14
    readings = pd.read_csv(tmp_path / "readings.csv")
    assert (readings["bad"] == (readings["true_error"].abs() > 0.1)).all()


def test_a_users_own_file_is_not_overwritten(study, tmp_path):
    (tmp_path / "runs.csv").write_text("mine")
    assert main(command(study, tmp_path)) == 2
    assert (tmp_path / "runs.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("method_s=[wls]", "Did you mean `methods`"),
        ("methods=[wsl]", "Did you mean `wls`"),
        ("bad_data.gross.share=2", "bad_data gross.*between 0 and 1"),
        ("networks=[case15x]", "neither a file nor"),
        ("seeds=0", "at least one"),
        ("areas=0", "at least 1"),
        ("seeds=1000000000", "limit"),
        ("simulate.series.scans=3", "single scans"),
        ("plots={../up: {x: seed, y: error}}", "names a file"),
        ("format=2", "Upgrade"),
    ],
)
def test_a_faulty_study_is_refused_before_any_run(study, override, message):
    with pytest.raises(InputError, match=message):
        load_study(study, [override])


@pytest.mark.parametrize(
    "path", [path for path in sorted(CASES.glob("*.yaml")) if "\nnetworks:" in path.read_text()]
)
def test_each_bundled_study_compares_something(path):
    study = load_study(path, ["seeds=1"])
    assert len({run.key for run in study.runs}) == len(study.runs) > 1
