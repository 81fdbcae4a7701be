"""A model at its file's level of detail: nodes, and what hangs on them. All in per unit."""

from dataclasses import dataclass, field, replace

from dse.grid.equipment import Role
from dse.grid.tap_changer import TapChanger

BASE_MVA = 100.0
UNKNOWN = complex("nan")


@dataclass(eq=False)
class Node:
    kind: str  # bus, busbar_section, node, boundary, star_point or open_end
    id: str
    name: str
    level: str  # the voltage level's id
    kv: float
    voltage: complex = UNKNOWN  # the stored solution
    topological_node: str = ""
    takes_power: bool = False  # though no device says so


@dataclass(eq=False)
class Branch:
    kind: str
    id: str
    name: str
    nodes: list[int]  # from, to
    impedance: complex
    shunt_from: complex = 0j
    shunt_to: complex = 0j
    tap: complex = 1 + 0j
    sides: tuple[int, int] = (1, 2)  # the equipment's terminal at each end; 0 at a star point
    in_service: bool = True
    changer: TapChanger | None = None
    # "transformer" or "boundary" where the file has one shunt, which tools place differently.
    lumped_shunt: str = ""
    shifts_at_end_2: bool = False  # tools differ in the sign of such a phase shift


@dataclass(eq=False)
class Switch:
    kind: str  # breaker, load_break_switch, disconnector, or terminal for a disconnected one
    id: str
    name: str
    nodes: list[int]
    closed: bool
    side: int = 0  # of a terminal, whose id and name are its equipment's


@dataclass(eq=False)
class Device:
    kind: str
    id: str
    name: str
    node: int
    role: Role
    connected: bool = True
    side: int = 1
    admittance: complex = 0j
    power: complex = UNKNOWN  # into the device, in the stored solution
    scheduled: complex = 0j
    set_point: float | None = None  # of |V|, if it regulates; NaN if that is at another bus


@dataclass(eq=False)
class Parts:
    nodes: list[Node] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    switches: list[Switch] = field(default_factory=list)
    devices: list[Device] = field(default_factory=list)
    links: list[tuple[int, int]] = field(default_factory=list)  # nodes that are one point
    node_of: dict[tuple[str, int], int] = field(default_factory=dict)  # by equipment and side

    # Equipment that is another's terminal over again: its id, name, kind and side, then the
    # other's id and side, and the sign between their powers.
    twins: list[tuple[str, str, str, int, str, int, int]] = field(default_factory=list)
    # The file's number for a terminal, by equipment and pypowsybl's number, where they differ.
    file_sides: dict[tuple[str, int], int] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    references: list[int] = field(default_factory=list)  # nodes, the best angle reference first
    notices: list[str] = field(default_factory=list)

    def add_node(self, node: Node) -> int:
        self.nodes.append(node)
        return len(self.nodes) - 1

    def detach(self, branch: Branch, end: int, closed: bool = False) -> None:
        """Move a branch's end to a node of its own, behind a switch.

        With that open, the branch still draws its charging current from the other end.
        """
        bus = branch.nodes[end]
        stub = replace(self.nodes[bus], kind="open_end", id=branch.id, name=branch.name)
        stub.voltage, stub.topological_node, stub.takes_power = UNKNOWN, "", False
        branch.nodes[end] = self.add_node(stub)
        nodes = [bus, branch.nodes[end]]
        switch = Switch("terminal", branch.id, branch.name, nodes, closed, branch.sides[end])
        self.switches.append(switch)


def counted(thing: str, examples: list[str]) -> str:
    """For a notice, such as `5 lines (a, b, c, ...)`."""
    count = len(examples)
    shown = ", ".join([*sorted(examples)[:3], *["..."] * (count > 3)])
    return f"{count} {thing}{'s' * (count != 1)} ({shown})"
