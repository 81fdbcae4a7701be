"""A utility as an `Area`, just like one that the partitioner cuts from a pooled case."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dse.arrays import Ints
from dse.federation.utility_network import UtilityNetwork
from dse.formats.meters.places import OTHER_END
from dse.grid.findings import Finding, Parameter, value_of
from dse.grid.network import Network
from dse.grid.readings import AT_BUS, Readings
from dse.partition.bags import decompose
from dse.partition.overlap import Partition
from dse.protocol.federation import AgreedTies
from dse.records import Estimate
from dse.settings import Settings


class OwnArea:
    """Two areas must hold a tie alike: the same way round, and parallel ones in the same order.

    Their utilities need not have written it so. This turns and reorders ties on the way in, and
    undoes it on the way out.
    """

    def __init__(self, utility: UtilityNetwork, ties: AgreedTies, settings: Settings) -> None:
        written, rows = utility.network, utility.tie_branches
        self._row = np.arange(written.n_branches)  # where each written branch goes
        self._row[rows[_grouped(utility, ties.number)]] = rows[_grouped(utility, rows)]
        network = _with_agreed_ties(utility, ties, self._row[rows])
        self._turned = network.from_bus[self._row] != written.from_bus

        owner, names = np.where(utility.is_own, 0, -1), (network.name,)
        holdable = np.ones(network.n_branches, bool)
        holdable[self._row[rows]] = ties.keys[:, 0] >= 0
        closed_parts = Partition(network, names, owner, np.array(names)[owner])
        self._partition, self._written = closed_parts.with_open_parts(holdable), written
        key = np.full(network.n_buses, -1)
        np.maximum.at(key, utility.tie_ends, ties.keys)
        (area,), (buses,) = self._partition.areas, self._partition.buses
        # From the utility's own graph, so that no bag reaches into a neighbour's interior.
        self.decomposition = (
            decompose(area.network, settings.max_bag) if settings.has_psd_bags else None
        )
        bags = self.decomposition.split() if self.decomposition else ()
        self.area = replace(area, key=key[buses], bags=tuple(bags))

    def readings(self, readings: Readings) -> tuple[Ints, Readings]:
        """The rows that the area holds, and those readings as it addresses them."""
        on_branch = ~AT_BUS[readings.kind]
        branch = readings.element * on_branch
        agreed = replace(
            readings,
            kind=np.where(self._turned[branch], OTHER_END[readings.kind], readings.kind),
            element=np.where(on_branch, self._row[branch], readings.element),
        )
        return self._partition.assign(agreed)[0]

    def reported(self, findings: Sequence[Finding]) -> list[Finding]:
        agreed = self._partition.network
        moved = [self._moved(one, one.element, self._row[one.element], agreed) for one in findings]
        return self._partition.deal(moved)[0]

    def estimate(self, part: Estimate, rows: Ints, count: int) -> Estimate:
        """The area's estimate in the utility's numbering, with both ends of its ties.

        It covers the first `count` readings, of which the area held `rows`.
        """
        whole = self._partition.gather(part, rows[rows < count], count)
        (buses,), (branches,) = self._partition.buses, self._partition.branches
        whole.bus_status[buses] = part.bus_status  # a far end's decides what is shown of its tie
        whole.flow_from[branches], whole.flow_to[branches] = part.flow_from, part.flow_to
        flows = np.stack([whole.flow_from, whole.flow_to])[:, self._row]
        flow_from, flow_to = np.where(self._turned, flows[::-1], flows)
        written = np.argsort(self._row)
        findings = tuple(
            one
            if one.at_bus
            else self._moved(one, written[one.element], written[one.element], self._written)
            for one in whole.findings
        )
        return replace(whole, flow_from=flow_from, flow_to=flow_to, findings=findings)

    def _moved(self, finding: Finding, written: int, branch: int, network: Network) -> Finding:
        """A finding for the same branch in the other network, where it may run the other way."""
        finding, parameter = replace(finding, element=int(branch)), finding.parameter
        if not self._turned[written] or parameter == Parameter.STATUS:
            return finding
        modelled = value_of(network, parameter, branch)
        if parameter == Parameter.SHIFT:
            return replace(finding, modelled=-finding.modelled, value=-finding.value)
        if parameter == Parameter.TAP:
            std = finding.std / abs(finding.value) ** 2
            return replace(finding, modelled=1 / finding.modelled, value=1 / finding.value, std=std)
        return replace(
            finding, modelled=modelled, value=modelled * finding.value / finding.modelled
        )


def _grouped(utility: UtilityNetwork, rank: Ints) -> Ints:
    """The ties with parallel ones side by side, and those by `rank`."""
    return np.lexsort((rank, *utility.tie_ends.T))


def _with_agreed_ties(utility: UtilityNetwork, ties: AgreedTies, rows: Ints) -> Network:
    network, (own, far) = utility.network, utility.tie_ends.T
    columns = {
        "from_bus": np.where(ties.starts_here, own, far),
        "to_bus": np.where(ties.starts_here, far, own),
        "in_service": ties.closed,
        **dict(zip(("impedance", "shunt_from", "shunt_to", "tap"), ties.line.T, strict=True)),
    }
    changed = {name: getattr(network, name).copy() for name in columns}
    for name, values in columns.items():
        changed[name][rows] = values
    return replace(network, **changed)
