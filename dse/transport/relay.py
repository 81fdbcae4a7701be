"""The tree of ranks down which a call is passed, and up which its replies are gathered."""

from itertools import pairwise

# Each level costs a wake-up and a copy, and each child a message. Two levels reach 73 ranks.
FAN_OUT = 8


def branches(ranks: range) -> list[range]:
    """The first of `ranks` passes a call to the first of each of these runs."""
    rest = len(ranks) - 1
    count = min(FAN_OUT, rest)
    cuts = [ranks.start + 1 + rest * k // count for k in range(count + 1)] if count else []
    return [range(start, stop) for start, stop in pairwise(cuts)]


def place_in_relay(rank: int, size: int) -> tuple[int, range]:
    """The rank that passes calls to `rank`, and the run that `rank` heads."""
    parent, ranks = 0, range(size)
    while ranks.start != rank:
        parent, ranks = ranks.start, next(run for run in branches(ranks) if rank in run)
    return parent, ranks
