"""Estimation from Python, in one process or collectively over an MPI communicator."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
from threadpoolctl import ThreadpoolController

from dse.errors import InputError
from dse.formats.arguments import require, require_network
from dse.grid.measurements import Measurements
from dse.grid.network import Network
from dse.runs.collective import Collective
from dse.runs.session import Session
from dse.transport.rank_team import set_terms

if TYPE_CHECKING:
    from dse.results.result import Result


def estimate(
    network: Network, measurements: Measurements, comm: Any | None = None, **settings: Any
) -> "Result":
    """Estimate one scan. `settings` are the scenario's keys, as in `admm={"max_rounds": 50}`.

    With an mpi4py communicator as `comm`, every rank must make the call. Only rank 0's arguments
    are read, and only rank 0 gets the result: the others get None. An error is raised on all.
    """
    return Estimator(network, comm, **settings).estimate(measurements)


class Estimator:
    """Estimates one network scan after scan, each from the estimate before it.

    `comm` and `settings` are those of `dse.estimate`. With a communicator, making the estimator
    and each call of `estimate` are collective.
    """

    def __init__(self, network: Network, comm: Any | None = None, **settings: Any) -> None:
        self._ranks = Collective(comm)
        self._blas = ThreadpoolController()
        self._can_track = False
        self._ranks.run(lambda: self._partition(network, settings))

    def estimate(self, measurements: Measurements, track: bool = True) -> "Result":
        """Estimate one scan. Its meters may differ from the last one's.

        With `track` off, or when starting from the last estimate fails, it is solved cold.
        """
        with self._blas.limit(limits=1):
            return cast("Result", self._ranks.run(lambda: self._solve(measurements, track)))

    def _partition(self, network: Network, options: dict[str, Any]) -> None:
        from dse.formats.scenario.load import parse_settings

        require_network(network)
        settings, link = parse_settings(options), self._ranks.link
        if link:
            set_terms(link, settings.timeout, survives_errors=True)
        self._session = Session(network, settings, link)

    def _solve(self, measurements: Measurements, track: bool) -> "Result":
        from dse.runs.scans import scan_result, time_of

        require(measurements, Measurements, "measurements", "what dse.read_measurements returns")
        _check_read_for(self._session.network, measurements)
        label = time_of(measurements)
        track, self._can_track = track and self._can_track, False
        result = scan_result(self._session, measurements, track, label)
        self._can_track = True
        return result


def _check_read_for(network: Network, measurements: Measurements) -> None:
    """Rows are held by position and in per unit. Impedances, taps and shunts are free to differ."""
    other = measurements.network
    if other is None or other is network:
        return
    layout = ("base_mva", "bus_ids", "base_kv", "from_bus", "to_bus", "closed")
    if not all(np.array_equal(getattr(network, name), getattr(other, name)) for name in layout):
        raise InputError(
            f"These measurements were read for another network than {network.name}, or another "
            "switch state. Read them again with dse.read_measurements."
        )
