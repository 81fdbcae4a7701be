"""A job of five areas that do sums, on the real transport. `toy_job.py FAULT` spoils area d."""

import json
import sys
import time
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from dse.errors import InputError
from dse.launch.guard import run_job
from dse.protocol.step import Stage, Step
from dse.protocol.wire import Message, Wire
from dse.transport.failures import AreaError
from dse.transport.host import Host, serve
from dse.transport.rank_team import RankTeam, place, set_terms

FAULT = sys.argv[1]


@dataclass(frozen=True)
class Numbers(Message):
    values: Annotated[np.ndarray, Wire("rows", 2)]


ADD, FAIL = (Step(name, Numbers, Numbers, Stage.SCAN) for name in ("add", "fault"))


class Adder:
    orders = ({ADD: None, FAIL: None},)

    def __init__(self, area, arrays):
        self.area = area

    def handle(self, step, request):
        if step is FAIL and self.area == 3:
            if FAULT in ("raise", "survive", "raise while rank 0 is busy"):
                raise ZeroDivisionError("no divisor")
            if FAULT == "input":
                raise InputError("d.csv, line 3: no such bus")
            return Numbers(np.array({"nan": [[0, np.nan]], "shape": [1.0, 2.0]}[FAULT]))
        if step is FAIL and self.area == 0 and FAULT == "raise while rank 0 is busy":
            time.sleep(100)
        return Numbers(request.values + self.area)


def lead(link):
    set_terms(link, 1.0 if FAULT == "endless" else 60.0, survives_errors=FAULT == "survive")
    team = RankTeam("abcde", place(np.ones(5), link.size), Adder, link)
    team.open([{}] * 5)
    one = Numbers(np.ones((1, 2)))
    if FAULT == "endless":
        print("running", file=sys.stderr, flush=True)
        while team.broadcast(ADD, one):
            time.sleep(0.01)
    elif FAULT == "nan request":
        team.scatter(ADD, [one] * 3 + [Numbers(np.full((1, 2), np.nan)), one])
    elif FAULT == "idle":
        print("running", file=sys.stderr, flush=True)
        time.sleep(3)
    elif FAULT != "none":
        try:
            team.broadcast(FAIL, one)
        except AreaError:
            if FAULT != "survive":
                raise
    replies = team.broadcast(ADD, Numbers(np.zeros((100_000, 2))))
    print(json.dumps([reply.values.mean() for reply in replies]))
    return 0


sys.exit(run_job(lead, lambda link: serve(link, Host(Adder))))
