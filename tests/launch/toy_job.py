"""A job of five areas that do sums, on the real transport. `toy_job.py FAULT` spoils area d."""

import json
import sys
import time

import numpy as np

from dse.coordinator.team import ask
from dse.errors import InputError
from dse.launch.guard import run_job
from dse.transport.failures import AreaError
from dse.transport.host import Host, serve
from dse.transport.rank_team import RankTeam, place, set_terms

FAULT = sys.argv[1]


class Adder:
    def __init__(self, area, arrays):
        self.area = area

    def handle(self, step, message):
        if step == "fault" and self.area == 3:
            if FAULT in ("raise", "survive", "raise while rank 0 is busy"):
                raise ZeroDivisionError("no divisor")
            if FAULT == "input":
                raise InputError("d.csv, line 3: no such bus")
            return (np.array({"nan": [np.nan], "shape": [1.0, 2.0]}[FAULT]),)
        if step == "fault" and self.area == 0 and FAULT == "raise while rank 0 is busy":
            time.sleep(100)
        return (message[0] + self.area,)


def lead(link):
    set_terms(link, 1.0 if FAULT == "endless" else 60.0, survives_errors=FAULT == "survive")
    team = RankTeam("abcde", place(np.ones(5), link.size), Adder, link)
    team.open([{}] * 5)
    one, shape = (np.ones(1),), ((1,),)
    if FAULT == "endless":
        print("running", file=sys.stderr, flush=True)
        while ask(team, "add", one, shape):
            time.sleep(0.01)
    elif FAULT == "nan request":
        team.call("add", [one] * 3 + [(np.array([np.nan]),), one], [shape] * 5)
    elif FAULT == "idle":
        print("running", file=sys.stderr, flush=True)
        time.sleep(3)
    elif FAULT != "none":
        try:
            ask(team, "fault", one, shape)
        except AreaError:
            if FAULT != "survive":
                raise
    replies = ask(team, "add", (np.zeros((500, 400)),), ((500, -1),))
    print(json.dumps([reply.mean() for (reply,) in replies]))
    return 0


sys.exit(run_job(lead, lambda link: serve(link, Host(Adder))))
