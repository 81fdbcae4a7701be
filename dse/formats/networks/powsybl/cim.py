"""A CGMES model's own objects, for what pypowsybl leaves out of its import."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from urllib.parse import unquote_plus

from dse.errors import InputError
from dse.formats.networks.powsybl.archive import XML_SUFFIXES, Member, read_members
from dse.formats.networks.powsybl.xml_reader import root_tag, walk

RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
_ID, _ABOUT, _RESOURCE = f"{RDF} ID", f"{RDF} about", f"{RDF} resource"
# Drawings, maps and dynamics: often most of a model's bytes, and of no use to an estimate.
_UNUSED_PROFILES = ("DiagramLayout", "GeographicalLocation", "Dynamics")
# Classes and properties that are many, and that only pypowsybl needs.
_UNUSED_CLASSES = ("Limit", "LimitSet", "TablePoint", "CurveData", "TimePoint")
_UNUSED_PROPERTIES = {"description", "shortName", "aggregate", "r0", "x0", "b0ch", "g0ch"}


@dataclass(eq=False)
class Profile:
    """One file of the model, with its header."""

    member: Member
    id: str = ""
    header: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    namespace: str = ""  # CIM's, which tells the version
    objects: list["CimObject"] = field(default_factory=list)

    def holds(self, profile: str) -> bool:
        return any(profile in name for name in self.header["profile"])

    @property
    def authority(self) -> str:
        return "".join(self.header["modelingAuthoritySet"][:1])


@dataclass(eq=False, slots=True)
class CimObject:
    """Properties go by their name without the class. A reference is the id that it points to."""

    id: str  # as pypowsybl spells it
    reference: str  # as another file of the model would point to it
    type: str
    values: dict[str, str]
    profile: Profile | None  # the file that defines it, as against adding to it

    def __getitem__(self, name: str) -> str:
        return self.values.get(name, "")

    def number(self, name: str) -> float:
        """NaN if it is missing, or no number."""
        try:
            return float(self[name])
        except ValueError:
            return float("nan")

    def is_false(self, name: str) -> bool:
        return self[name].lower() in ("false", "0")


class CimModel:
    def __init__(self, source: Path, members: list[Member]) -> None:
        self.source = source
        self.profiles = _current([_read_profile(member) for member in members])
        self.objects: dict[str, CimObject] = {}
        for profile in self.profiles:
            for part in profile.objects:
                whole = self.objects.setdefault(part.id, part)
                if whole is not part:
                    whole.values = whole.values | part.values
                    if part.profile and not whole.profile:
                        whole.type, whole.profile = part.type, part.profile

    def __getitem__(self, id: str) -> CimObject:
        """An object that the model lacks has no type and no properties."""
        return self.objects.get(id) or CimObject(id, "", "", {}, None)

    def of_type(self, type: str) -> Iterator[CimObject]:
        return (item for item in self.objects.values() if item.type == type)

    @cached_property
    def terminals(self) -> dict[str, dict[int, CimObject]]:
        """Each equipment's terminals by number: the sequence number, or else the winding's."""
        winding = {
            end["Terminal"]: end.number("endNumber") for end in self.of_type("PowerTransformerEnd")
        }
        owned = defaultdict(list)
        for terminal in self.of_type("Terminal"):
            if terminal["ConductingEquipment"]:
                owned[terminal["ConductingEquipment"]].append(terminal)

        def order(terminal: CimObject) -> tuple[float, float, str]:
            given = terminal.number("sequenceNumber"), winding.get(terminal.id, 0)
            first, second = (number if number > 0 else 0 for number in given)
            return first, second, terminal.id

        return {id: dict(enumerate(sorted(own, key=order), 1)) for id, own in owned.items()}

    @cached_property
    def sides(self) -> dict[str, tuple[str, int]]:
        """Each terminal's equipment and number, by the terminal's id."""
        return {
            terminal.id: (id, side)
            for id, own in self.terminals.items()
            for side, terminal in own.items()
        }

    def topological_node(self, terminal: CimObject) -> str:
        return terminal["TopologicalNode"] or self[terminal["ConnectivityNode"]]["TopologicalNode"]


def read_cim(path: Path, purpose: str) -> CimModel:
    """The objects of the CGMES model at `path`. `purpose` says in an error what needs one."""
    if not (members := cim_members(read_members(path))):
        raise InputError(f"{path}: {purpose} needs a CGMES model. Name its zip or folder.")
    return CimModel(path, members)


def cim_members(members: list[Member]) -> list[Member]:
    """The RDF files, each once: every operator's zip may bring the same boundary set."""
    distinct = {member.data: member for member in members if member.suffix in XML_SUFFIXES}
    return [member for member in distinct.values() if root_tag(member) == f"{RDF} RDF"]


def _read_profile(member: Member) -> Profile:
    profile = Profile(member)
    properties: list[tuple[str, dict[str, str], str]] = []

    def visit(depth: int, tag: str, attributes: dict[str, str], text: str) -> None:
        if depth == 3:
            properties.append((tag, attributes, text))
        elif depth == 2:
            _add_object(profile, tag, attributes, properties)
            properties.clear()

    walk(member, visit)
    return profile


def _add_object(
    profile: Profile,
    tag: str,
    attributes: dict[str, str],
    properties: list[tuple[str, dict[str, str], str]],
) -> None:
    namespace, _, type = tag.rpartition(" ")
    reference = f"#{attributes[_ID]}" if _ID in attributes else attributes.get(_ABOUT, "")
    if type == "DifferenceModel":
        raise InputError(
            f"{profile.member.place}: this is a difference model, which dse does not apply. "
            "Export the full model."
        )
    if type == "FullModel":
        profile.id = reference
        for name, links, text in properties:
            profile.header[name.rpartition(".")[2]].append(links.get(_RESOURCE, text).strip())
    elif not type.endswith(_UNUSED_CLASSES):
        values = {}
        for name, links, text in properties:
            if (key := name.rpartition(".")[2]) not in _UNUSED_PROPERTIES:
                values[key] = _id(links[_RESOURCE]) if _RESOURCE in links else text.strip()
        home = profile if _ID in attributes or profile.holds("Equipment") else None
        profile.objects.append(CimObject(_id(reference), reference, type, values, home))
        if not profile.namespace and "iec.ch/TC57" in namespace:
            profile.namespace = namespace


def _id(reference: str) -> str:
    """pypowsybl drops the leading underscore and undoes URL escapes."""
    id = reference.split("#", 1)[-1].removeprefix("_")
    return unquote_plus(id) if "%" in id or "+" in id else id


def _current(profiles: list[Profile]) -> list[Profile]:
    """Without unused profiles, and those that a merging agent's updated ones supersede."""
    superseded = {id for p in profiles for id in p.header["Supersedes"] if id != p.id}
    kept = [
        profile
        for profile in profiles
        if profile.id not in superseded and not any(map(profile.holds, _UNUSED_PROFILES))
    ]
    _refuse_two_states(kept)
    return kept


def _refuse_two_states(profiles: list[Profile]) -> None:
    """pypowsybl would mix two hours' or two versions' files without a word."""
    first: dict[tuple[str, str], Profile] = {}
    for profile in profiles:
        for item in profile.objects:
            if item.type == "SvTapStep":
                key = item["TapChanger"], "solved position"
            elif item.type == "Terminal" and item["connected"]:
                key = item.id, "state"
            elif item.type == "Terminal" and item["ConductingEquipment"]:
                key = item.id, "definition"
            else:
                continue
            if (other := first.setdefault(key, profile)) is not profile:
                raise InputError(
                    f"{profile.member.place}: it gives the {key[1]} of {key[0]}, and so does "
                    f"{other.member.place}. Keep the files of one time and one version."
                )
