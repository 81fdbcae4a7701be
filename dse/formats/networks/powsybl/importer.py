"""Hands pypowsybl the files that have been checked, and no others."""

import io
import logging
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dse.errors import InputError
from dse.formats import limits
from dse.formats.extras import import_extra
from dse.formats.networks.powsybl.archive import TEXT_SUFFIXES, XML_SUFFIXES, Member, read_members
from dse.formats.networks.powsybl.cim import CimModel, cim_members
from dse.formats.networks.powsybl.xml_reader import root_tag, walk
from dse.formats.text import read_text

_CGMES_PARAMETERS = {
    # A line that is open at the boundary still draws charging current from its other end.
    "iidm.import.cgmes.disconnect-boundary-line-if-boundary-side-is-disconnected": "false",
    # Splitting a merged model by operator loses equipment that refers to another's nodes.
    "iidm.import.cgmes.cgm-with-subnetworks": "false",
    "iidm.import.cgmes.import-control-areas": "true",
}


def import_model(path: Path) -> tuple[Any, CimModel | None]:
    """pypowsybl's network, and the model's own objects if it is CGMES."""
    members = read_members(path)
    if profiles := cim_members(members):
        cim = CimModel(path, profiles)
        _check_complete(cim)
        with using_pypowsybl(path) as network, tempfile.TemporaryDirectory() as empty:
            # Otherwise pypowsybl looks for a boundary set in the user's home folder.
            parameters = _CGMES_PARAMETERS | {"iidm.import.cgmes.boundary-location": empty}
            files = {f"m_{k}.xml": profile.member.data for k, profile in enumerate(cim.profiles)}
            return network.load_from_binary_buffer(_zipped(files), parameters), cim
    member = _only_network(path, members)
    if member.suffix in XML_SUFFIXES:
        walk(member, lambda *_: None)
        name, data = "model.xiidm", member.data
    else:
        name, data = "model.rawx" if member.suffix == ".rawx" else "model.uct", _as_utf8(member)
    with using_pypowsybl(member.place) as network:
        return network.load_from_binary_buffer(_zipped({name: data})), None


def _only_network(path: Path, members: list[Member]) -> Member:
    networks = [
        member
        for member in members
        if member.suffix in TEXT_SUFFIXES or "/schema/iidm/" in root_tag(member)
    ]
    if not networks:
        raise InputError(
            f"{path}: it holds no CGMES, XIIDM, UCTE-DEF or RAWX model. Check that this is the "
            "right file. A MATPOWER, pandapower or RAW file must be unpacked and named itself."
        )
    if len(networks) > 1:
        raise InputError(
            f"{path}: it holds several networks, such as {networks[0].place} and "
            f"{networks[1].place}. Name one of them."
        )
    return networks[0]


def _check_complete(cim: CimModel) -> None:
    """Of a node that it cannot find, pypowsybl leaves out the lines, or names no place."""
    if not cim.terminals:
        raise InputError(
            f"{cim.source}: the CGMES model has no equipment (EQ) profile. Name the zip or folder "
            "that holds all its files: EQ, TP, SSH and the boundary set."
        )
    terminals = [terminal for own in cim.terminals.values() for terminal in own.values()]
    wanted = [(level, ["BaseVoltage"]) for level in cim.of_type("VoltageLevel")]
    wanted += [(terminal, ["ConnectivityNode", "TopologicalNode"]) for terminal in terminals]
    for item, keys in wanted:
        given = [key for key in keys if item[key]]
        if given and not any(cim[item[key]].profile for key in given):
            profile = item.profile or cim.profiles[0]
            lacking = set(profile.header["DependentOn"]) - {other.id for other in cim.profiles}
            which = f" (it depends on {', '.join(sorted(lacking))})" if lacking else ""
            raise InputError(
                f"{profile.member.place}: {item.type} {item.id} refers to {given[0]} "
                f"{item[given[0]]}, which no file defines, so the boundary set is missing or of "
                f"another version{which}. Put its EQ_BD file, and TP_BD if it has one, in a zip "
                "or folder with the model's files."
            )
    for profile in cim.profiles:
        own = [terminal for terminal in terminals if terminal.profile is profile]
        placed = any(t["ConnectivityNode"] or t["TopologicalNode"] for t in own)
        if own and not placed and not profile.holds("Boundary"):
            raise InputError(
                f"{profile.member.place}: its terminals are on no nodes, so the topology (TP) "
                "profile is missing. Put it in a zip or folder with the model's other files."
            )


@contextmanager
def using_pypowsybl(place: object) -> Iterator[Any]:
    """Gives its `network` module, and turns its refusals into `InputError`."""
    logger = logging.getLogger("powsybl")
    level = logger.level
    logger.setLevel(logging.ERROR)  # importing it warns of extras that dse has no use for
    try:
        pypowsybl = import_extra("pypowsybl", "cgmes", place)
    finally:
        logger.setLevel(level)
    try:
        yield pypowsybl.network
    except pypowsybl.PyPowsyblError as error:
        cause = " ".join(str(error).split())[:300].rstrip(".")
        raise InputError(
            f"{place}: pypowsybl cannot read it ({cause}). Mend that, or export the model again."
        ) from None


def _zipped(files: dict[str, bytes]) -> io.BytesIO:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return buffer


def _as_utf8(member: Member) -> bytes:
    """Decoded as every other text input is, which takes a file."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, Path(member.place).name)
        copy.write_bytes(member.data)
        try:
            return read_text(copy, limits.NETWORK_BYTES).encode()
        except InputError as error:
            raise InputError(str(error).replace(str(copy), member.place)) from None
