"""`dse sent`: print all that a utility has sent, with one line of JSON for each message."""

import json
from argparse import Namespace

from dse.federation.sent_log import read_sent


def main(args: Namespace) -> int:
    for row, frame in read_sent(args.folder):
        arrays = {name: a.tolist() for part in frame.parts.values() for name, a in part.items()}
        entry = {key: row[key] for key in ("sent_at", "scan", "kind", "step")}
        print(json.dumps(entry | {"text": frame.text, "arrays": arrays}, default=_pair))
    return 0


def _pair(number: complex) -> list[float]:
    return [number.real, number.imag]
