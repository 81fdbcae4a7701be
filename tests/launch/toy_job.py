"""A job of five areas that do sums, on the real transport.

`toy_job.py SHAPE FAULT` runs them in a `star` or a `tree`, and spoils area d.
"""

import json
import sys
import time
from dataclasses import dataclass
from typing import Annotated

import numpy as np

from dse.errors import InputError
from dse.launch.guard import run_job
from dse.linalg.dissection import Dissection
from dse.protocol import sweeps
from dse.protocol.step import Stage, Step, Sweep
from dse.protocol.wire import Message, Wire
from dse.transport.failures import AreaError
from dse.transport.host import Host, serve
from dse.transport.rank_team import RankTeam, set_terms
from dse.transport.tree_host import TreeHost
from dse.transport.tree_team import TreeTeam

SHAPE, FAULT = sys.argv[1:]


@dataclass(frozen=True)
class Numbers(Message):
    values: Annotated[np.ndarray, Wire(2, "columns")]


ADD, FAIL = (Step(name, Numbers, Numbers, Stage.SCAN) for name in ("add", "fault"))
TOTAL = Sweep(sweeps.TIE_TOTALS.name, Numbers, Numbers, Stage.SCAN)  # the areas stand in a ring


class Adder:
    orders = ({ADD: None, FAIL: None},)

    def __init__(self, area, arrays):
        self.area = area

    def handle(self, step, request):
        if step is FAIL and self.area == 3:
            if FAULT.startswith(("raise", "survive")):
                raise ZeroDivisionError("no divisor")
            if FAULT == "input":
                raise InputError("d.csv, line 3: no such bus")
            return Numbers(np.array({"nan": [[0], [np.nan]], "shape": [1.0, 2.0]}[FAULT]))
        if step is FAIL and self.area == 0 and FAULT == "raise while rank 0 is busy":
            time.sleep(100)
        if step is FAIL and self.area == 2 and FAULT == "raise while another is late":
            time.sleep(1)
        if step is FAIL and FAULT == "raise while another is late":
            return Numbers(np.zeros((2, 100_000)))
        return Numbers(request.values + self.area)


def lead(link):
    set_terms(link, 1.0 if FAULT == "endless" else 60.0, survives_errors=FAULT == "survive")
    ranks, keys = np.arange(5) % link.size, [np.array([k, (k + 1) % 5]) for k in range(5)]
    if SHAPE == "tree":
        team = TreeTeam("abcde", Dissection.of(keys), ranks, Adder, link)
    else:
        team = RankTeam("abcde", ranks, Adder, link)
    team.open([{}] * 5)
    team.plan(sweeps.PLAN_TIES, np.concatenate(keys), np.full(5, 2))
    one = Numbers(np.ones((2, 2)))
    team.broadcast(ADD, one)
    if FAULT == "endless":
        print("running", file=sys.stderr, flush=True)
        while team.scatter(TOTAL, team.keep(ADD, one)):
            time.sleep(0.01)
    elif FAULT == "nan request":
        team.scatter(ADD, [one] * 3 + [Numbers(np.full((2, 2), np.nan)), one])
    elif FAULT == "idle":
        print("running", file=sys.stderr, flush=True)
        time.sleep(3)
    elif FAULT != "none":
        try:
            team.scatter(TOTAL, team.keep(FAIL, one))
        except AreaError:
            if FAULT != "survive":
                raise
    replies = team.scatter(TOTAL, team.keep(ADD, Numbers(np.zeros((2, 100_000)))))
    print(json.dumps([reply.values.mean(axis=1).tolist() for reply in replies]))
    return 0


sys.exit(run_job(lead, lambda link: serve(link, (TreeHost if SHAPE == "tree" else Host)(Adder))))
