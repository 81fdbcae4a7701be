"""A scan's network and table as they stand once the findings are applied."""

from dataclasses import replace

import numpy as np

from dse.arrays import Ints
from dse.grid.findings import amended
from dse.grid.measurements import Measurements
from dse.grid.network import Network
from dse.grid.readings import AT_BUS
from dse.records import BY_READING, Estimate, MeterStatus


def amended_scan(
    network: Network, measurements: Measurements, rows: Ints, estimate: Estimate
) -> tuple[Network, Measurements, Estimate, list[str]]:
    """`estimate` covers these `rows`. The estimate returned covers the table's usable rows.

    A row on a branch that the model had open is used if the branch was found closed. Otherwise it
    stays unused, with a notice if it does not read zero.
    """
    network, notices = amended(network, estimate.findings), []
    dormant = measurements.is_unused[rows]
    if dormant.any():
        readings = measurements.readings.take(rows)
        site = readings.element + network.n_buses * ~AT_BUS[readings.kind]
        kept = ~dormant | np.append(network.energized, network.closed)[site]
        if count := np.count_nonzero(~kept & (estimate.meter_status == MeterStatus.BAD)):
            notices.append(
                f"{count:,} reading(s) on open branches or isolated buses are not zero. The other "
                "meters do not show those to be live, so the readings are unused."
            )
        unused = measurements.unused.copy()
        unused[rows[kept]] = ""
        measurements = replace(measurements, unused=measurements.as_lead(unused))
        estimate = replace(estimate, **{name: getattr(estimate, name)[kept] for name in BY_READING})
    return network, measurements, estimate, notices
