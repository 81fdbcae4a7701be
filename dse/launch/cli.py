"""The command line. It imports nothing heavy until a command has been chosen."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from importlib import import_module
from pathlib import Path

from dse import __version__
from dse.errors import DseError, InputError
from dse.launch.launcher import launched_rank, use_one_blas_thread
from dse.launch.party_options import add_coordinate_options, add_identity_options, add_join_options
from dse.launch.startup import start_lightly

# The others are one process's work, even under a launcher.
_DISTRIBUTED = ("run", "study")

_EPILOG = """\
examples:
  dse run case14.yaml                    a bundled scenario, in one process
  mpirun -n 16 dse run case9241.yaml     9,241 buses on 16 ranks
  dse run my.yaml --out results --set admm.max_rounds=50

exit codes:
  0  every energized bus was estimated and the method converged
  2  bad input or usage
  3  results were written, but read the verdict before using them
  1  anything else
"""


def main(argv: Sequence[str] | None = None) -> int:
    args = _parse(argv)
    if args.command not in _DISTRIBUTED and launched_rank() != 0:
        return 0
    use_one_blas_thread()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every terminal has χ, σ or a user's names
    try:
        if argv is None:  # the process is ours
            start_lightly()
        return _run_command(args)
    except (DseError, KeyboardInterrupt, MemoryError) as error:
        if isinstance(error, KeyboardInterrupt) and launched_rank() != 0:
            return 1  # Ctrl-C reaches every rank, and the first one answers
        return report_failure(error)
    except BrokenPipeError:
        # The reader left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1


def _run_command(args: argparse.Namespace) -> int:
    command = import_module(f"dse.launch.commands.{args.command}").main
    if args.command in _DISTRIBUTED or "out" not in args:
        return int(command(args))
    from dse.launch.guard import run_alone

    return run_alone(lambda: command(args), args.out)


def report_failure(error: BaseException) -> int:
    """Print the one message that a foreseen failure gets, and return its exit code."""
    if isinstance(error, KeyboardInterrupt):
        message = "interrupted"
    elif isinstance(error, MemoryError):
        message = "out of memory; use more areas, or spread the ranks over more machines"
    else:
        message = str(error)
    print(f"dse: error: {message}", file=sys.stderr, flush=True)
    return 2 if isinstance(error, InputError) else 1


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dse",
        description="Estimate every bus voltage of a power grid from noisy, partly wrong meters.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"dse {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, file: str = "scenario") -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose)
        sub.add_argument(file, metavar=file.upper(), help="a YAML file, or a bundled one's name")
        sub.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="KEY=VALUE",
            help="override a key of the file, such as admm.max_rounds=50; may be repeated",
        )
        return sub

    run = command("run", "estimate the state, and write tables, a summary and a report")
    _add_out(run, default=Path("out"))
    run.add_argument("--resume", action="store_true", help="go on from the checkpoint in DIR")
    run.add_argument(
        "--format", choices=("csv", "parquet"), default="csv", help="of the tables (default: csv)"
    )
    run.add_argument(
        "--cgmes-sv", action="store_true", help="also write the estimate as a CGMES SV profile"
    )
    check = command("check", "check inputs, islands, observability, redundancy; estimate nothing")
    check.add_argument("--all", action="store_true", help="print every entry of the long lists")
    _add_out(command("simulate", "write simulated measurements, the true state and a scenario"))
    _add_out(command("partition", "cut the network into areas, and write areas.csv"))
    _add_out(command("split", "write one private folder for each area, and federation.yaml"))
    gain = command("gain", "compare each area's estimate alone with its estimate in a federation")
    _add_out(gain)
    gain.add_argument(
        "--draws", type=int, default=5, metavar="N", help="seeds or scans (default: 5)"
    )
    _add_out(command("study", "run Monte Carlo comparisons and scaling sweeps", file="study"))

    def plain_command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose)

    identity = plain_command("identity", "make a federation party's key and certificate")
    coordinate = command("coordinate", "lead a federation of separate processes", "federation")
    join = plain_command("join", "take part in a federation as one utility")
    for party, add_options in (
        (identity, add_identity_options),
        (coordinate, add_coordinate_options),
        (join, add_join_options),
    ):
        add_options(party)
        _add_out(party)
    sent = plain_command("sent", "print all that a utility has sent, as lines of JSON")
    sent.add_argument("folder", type=Path, metavar="DIR", help="the --out folder of `dse join`")
    return parser


def _add_out(parser: argparse.ArgumentParser, default: Path | None = None) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        default=default,
        required=default is None,
        metavar="DIR",
        help="the folder to write into" + (f" (default: {default})" if default else ""),
    )


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Under a launcher every process parses the same words, so only the first one answers."""
    if launched_rank() == 0:
        return build_parser().parse_args(argv)
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            return build_parser().parse_args(argv)
    except SystemExit:
        # A failing exit could make the launcher kill the first process before it has spoken.
        raise SystemExit(0) from None
