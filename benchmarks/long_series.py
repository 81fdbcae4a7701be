"""Watch each rank's resident memory through a long series on 2 ranks.

    .venv/bin/python benchmarks/long_series.py [scans]

It needs Linux and MPICH's mpirun.
"""

import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

BIN = Path(sys.executable).parent
SCENARIO = """
network: case118
areas: 4
simulate: {{bad_data: {{share: 0.05}}, seed: 1, series: {{scans: {scans}}}}}
"""


def main(scans: int) -> None:
    with TemporaryDirectory() as work:
        (Path(work) / "series.yaml").write_text(SCENARIO.format(scans=scans))
        command = [BIN / "mpirun", "-n", "2", BIN / "dse", "run", "series.yaml"]
        watched = {scans // 10, scans // 2, scans - 10}
        print(f"{'scan':>6}{'rank 0, MB':>12}{'rank 1, MB':>12}", flush=True)
        with subprocess.Popen(command, cwd=work, stderr=subprocess.PIPE, text=True) as job:
            assert job.stderr is not None
            for line in job.stderr:
                if (done := re.match(r"scan (\d+) of", line)) and int(done[1]) in watched:
                    ranks = [rank for daemon in children(job.pid) for rank in children(daemon)]
                    sizes = "".join(f"{resident_mb(rank):>12.1f}" for rank in ranks)
                    print(f"{done[1]:>6}{sizes}", flush=True)
                elif line.startswith("dse: error"):
                    sys.exit(line)


def children(pid: int) -> list[int]:
    listing = subprocess.check_output(["ps", "-o", "pid=", "--ppid", str(pid)])
    return [int(child) for child in listing.split()]


def resident_mb(pid: int) -> float:
    return int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(pid)])) / 1024


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
