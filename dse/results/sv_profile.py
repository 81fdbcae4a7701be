"""A result as the state variables (SV) profile of the CGMES model that it was estimated on."""

import logging
from functools import lru_cache
from pathlib import Path

import numpy as np

from dse.errors import InputError
from dse.formats.meters.model_analogs import is_cgmes_model
from dse.formats.networks.powsybl.sv_writer import SvWriter
from dse.records import BusStatus
from dse.results.result import Result

SV_FILE = "estimate_SV.xml"


def check_sv_source(network_file: Path) -> None:
    """Refuse, before anything is solved, a network that no SV profile can refer to."""
    _writer(network_file)


def sv_files(network_file: Path, result: Result) -> dict[str, str]:
    """The profile's text by its file name. What it leaves out is logged as a warning."""
    network, estimate = result.scan.network, result.scan.estimate
    known = np.where(estimate.bus_status <= BusStatus.UNCERTAIN, 1.0, np.nan)
    both_ends = known[network.from_bus] * known[network.to_bus]
    profile = _writer(network_file).profile(
        network,
        known * estimate.voltage,
        known * estimate.injection,
        both_ends * estimate.flow_from,
        both_ends * estimate.flow_to,
    )
    for notice in profile.notices:
        logging.getLogger("dse").warning("%s", notice)
    return {SV_FILE: profile.text}


@lru_cache(maxsize=1)
def _writer(network_file: Path) -> SvWriter:
    """Kept from the check to the end of the run, since a large model is slow to parse."""
    if not is_cgmes_model(network_file) and network_file.suffix.lower() != ".xml":
        raise InputError(
            f"{network_file}: --cgmes-sv needs a CGMES model, a .zip or a folder, as the "
            "`network`. Name one, or leave the option out."
        )
    return SvWriter(network_file)
