"""The command lines of a federation of separate processes."""

import math
from argparse import ArgumentParser, ArgumentTypeError
from collections.abc import Callable
from pathlib import Path

LOOPBACK = "127.0.0.1:7443"
# On ACTIVSg2000 a cold scan takes 94 steps, and 1,700 with `lav`. A search for model errors may
# repeat a cold start some tens of times, and a budget that a sound scan can reach would end it.
STEPS_PER_SCAN = 20_000
# A matrix on 1,400 boundary buses. The largest message on ACTIVSg2000 takes 0.3 MB.
MESSAGE_MEGABYTES = 64


def add_identity_options(parser: ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="as in federation.yaml, or `coordinator`")
    _add_number(parser, "--days", "N", 730, "how long the certificate is valid", most=36_500)


def add_coordinate_options(parser: ArgumentParser) -> None:
    _add_party_options(parser, "--listen", "where to listen")
    _add_number(
        parser,
        "--wait",
        "SECONDS",
        None,
        "how long the start waits for the next utility (default: the setting `timeout`)",
        kind=float,
    )


def add_join_options(parser: ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="UTILITY_FOLDER", help="with its utility.yaml")
    _add_party_options(parser, "--connect", "the coordinator's address")
    _add_number(parser, "--wait", "SECONDS", 3600, "how long to try to reach it", kind=float)
    _add_number(parser, "--budget", "STEPS", STEPS_PER_SCAN, "the most to answer for one scan")
    parser.add_argument("--solver", metavar="NAME", help="use this one, not the coordinator's")
    parser.add_argument(
        "--expect", type=Path, metavar="FILE", help="accept only the terms of this federation.yaml"
    )


def _add_party_options(parser: ArgumentParser, address: str, meaning: str) -> None:
    parser.add_argument(
        address, default=LOOPBACK, metavar="HOST:PORT", help=f"{meaning} (default: {LOOPBACK})"
    )
    parser.add_argument(
        "--identity", type=Path, required=True, metavar="KEY", help="this party's .key file"
    )
    parser.add_argument(
        "--trust", type=Path, required=True, metavar="DIR", help="the other parties' .crt files"
    )
    parser.add_argument("--resume", action="store_true", help="go on from the scans in --out")
    largest = "the largest message to send or take"
    _add_number(parser, "--max-message", "MB", MESSAGE_MEGABYTES, largest, kind=float, most=2000)


def _add_number(
    parser: ArgumentParser,
    option: str,
    unit: str,
    default: float | None,
    meaning: str,
    kind: Callable[[str], float] = int,
    most: float = math.inf,
) -> None:
    def number(text: str) -> float:
        if not 0 < (value := kind(text)) <= most:
            ceiling = f" and at most {most:,}" if most < math.inf else ""
            raise ArgumentTypeError(f"must be positive{ceiling}")
        return value

    note = f" (default: {default:,})" if default else ""
    parser.add_argument(option, type=number, default=default, metavar=unit, help=meaning + note)
