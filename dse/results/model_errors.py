"""The findings about the model, in the user's terms: model_errors.csv, and a sentence for each."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dse.formats.csv_writer import Table
from dse.grid.findings import Finding, Parameter, Verdict
from dse.grid.network import Network
from dse.grid.tap_changer import TapChanger
from dse.results.solved import SolvedScan

LISTED = 50  # in summary.json; the table has them all


@dataclass(frozen=True)
class ModelError:
    finding: Finding
    modelled: str | float
    estimated: str | float
    std: float
    words: str = ""  # for the quantity
    unit: str = ""

    @property
    def verdict(self) -> str:
        return "corrected" if self.finding.verdict == Verdict.CORRECTED else "suspected"


def model_errors(scan: SolvedScan) -> list[ModelError]:
    """The corrected ones first, and then by evidence."""
    listed = [finding for finding in scan.estimate.findings if finding.is_listed]
    listed.sort(key=lambda one: (one.verdict != Verdict.CORRECTED, -one.evidence, one.key))
    return [_in_users_units(scan.network, finding) for finding in listed]


def model_error_table(scan: SolvedScan) -> Table:
    network, errors = scan.network, model_errors(scan)
    at_bus = np.array([error.finding.at_bus for error in errors], bool)
    element = np.array([error.finding.element for error in errors], int)
    bus, branch = element * at_bus, element * ~at_bus

    def only(where: Any, values: Any) -> Any:
        return np.where(where, values.astype(object), "")

    ours = {
        "modelled": np.array([error.modelled for error in errors], object),
        "estimated": np.array([error.estimated for error in errors], object),
        "std": np.array([error.std for error in errors], float),
        "evidence": np.array([error.finding.evidence for error in errors], float),
        "verdict": np.array([error.verdict for error in errors], object),
    }
    place = {
        "kind": np.array([error.finding.parameter.name.lower() for error in errors], object),
        "branch": only(~at_bus, branch + 1),
        "bus": only(at_bus, network.bus_ids[bus]),
        "from_bus": only(~at_bus, network.bus_ids[network.from_bus[branch]]),
        "to_bus": only(~at_bus, network.bus_ids[network.to_bus[branch]]),
    }
    labels = {name: only(~at_bus, column[branch]) for name, column in network.branch_labels.items()}
    for name, column in network.bus_labels.items():
        labels[name] = np.where(at_bus, column[bus].astype(object), labels.get(name, ""))
    taken = {*place, *ours, "time"}
    return place | {f"input_{n}" if n in taken else n: c for n, c in labels.items()} | ours


def model_entries(scan: SolvedScan) -> dict[str, Any]:
    """For summary.json, by dotted key."""
    errors = model_errors(scan)
    findings = [
        {
            "kind": error.finding.parameter.name.lower(),
            "place": place_of(scan, error.finding),
            "verdict": error.verdict,
            "text": sentence(scan, error),
        }
        for error in errors[:LISTED]
    ]
    corrected = sum(error.verdict == "corrected" for error in errors)
    return {
        "model.corrected": corrected,
        "model.suspected": len(errors) - corrected,
        "model.findings": findings,
    }


def place_of(scan: SolvedScan, finding: Finding) -> str:
    if finding.at_bus:
        return scan.names.bus(finding.element)
    breakers = scan.network.branch_labels.get("breakers")
    own = "" if breakers is None else "".join(filter(str.isprintable, breakers[finding.element]))
    suffix = f", with breakers {own}," if own and finding.parameter == Parameter.STATUS else ""
    return scan.names.branch(finding.element, with_ends=True) + suffix


def sentence(scan: SolvedScan, error: ModelError) -> str:
    finding, place = error.finding, place_of(scan, error.finding)
    say = "say" if finding.verdict == Verdict.CORRECTED else "suggest"
    if finding.parameter == Parameter.STATUS:
        claim = (
            f"is {error.modelled} in the model, but the meters {say} that it is {error.estimated}"
        )
    else:
        spread = f" ± {error.std:.2g}" if error.std > 0 else ""
        claim = (
            f"has {error.words} {error.modelled:.4g}{error.unit} in the model, but the meters "
            f"{say} {error.estimated:.4g}{spread}{error.unit}"
        )
    return f"{place[0].upper()}{place[1:]} {claim.removesuffix('.')}. {_ENDINGS[finding.verdict]}"


def _in_users_units(network: Network, finding: Finding) -> ModelError:
    parameter, values = finding.parameter, np.array([finding.modelled, finding.value])
    if parameter == Parameter.STATUS:
        modelled, estimated = ("closed" if value else "open" for value in values)
        return ModelError(finding, modelled, estimated, np.nan)
    if changer := _changer(network, finding):
        table = np.abs(changer.taps) if parameter == Parameter.TAP else np.angle(changer.taps)
        first, second = changer.positions[
            np.abs(table - values.real[:, None]).argmin(axis=1)
        ].tolist()
        step = np.ptp(table) / np.ptp(changer.positions)
        return ModelError(finding, first, second, finding.std / step, "tap position")
    numbers, unit, words, name = {
        Parameter.TAP: (values.real, 1.0, "a ratio of", ""),
        Parameter.SHIFT: (values.real, np.degrees(1.0), "a phase shift of", "°"),
        Parameter.IMPEDANCE: (values.imag, 1.0, "a reactance of", " p.u."),
        Parameter.SHUNT: (values.imag, network.base_mva, "a shunt of", " Mvar"),
    }[parameter]
    first, second = (float(f"{unit * number:.6g}") + 0.0 for number in numbers)
    return ModelError(finding, first, second, unit * finding.std or np.nan, words, name)


def _changer(network: Network, finding: Finding) -> TapChanger | None:
    """The tap changer that moves this parameter, if there is one."""
    first = None if finding.at_bus else network.tap_changers.get(finding.element)
    for changer in (first and first.second, first):
        if changer is not None and finding.parameter in (Parameter.TAP, Parameter.SHIFT):
            ratio, angle = np.ptp(np.log(np.abs(changer.taps))), np.ptp(np.angle(changer.taps))
            if ratio > angle if finding.parameter == Parameter.TAP else angle > ratio:
                return changer
    return None


_ENDINGS = {
    Verdict.CORRECTED: "The estimate follows the meters.",
    Verdict.LIKELIEST: "The estimate assumes so, but another error would explain them too.",
    Verdict.SUSPECTED: "The estimate keeps the model.",
}
