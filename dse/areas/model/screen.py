"""An area's side of the screen for model errors: from symptoms to hypotheses.

A first round (`probing`) predicts every element's gain roughly, and a second (`stiffness`) makes it
exact for the few that stand out.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from operator import attrgetter

import numpy as np

from dse.areas.bad_data.identification import BadDataIdentification
from dse.areas.bad_data.thresholds import REJECT_AT
from dse.areas.model.clusters import cluster_hypotheses
from dse.areas.model.elements import Elements, Entry
from dse.areas.model.hypotheses import SERIES, UNIT, Hypothesis, Suspects, hypotheses, unnamed
from dse.areas.model.probing import N_PROBES, Probing
from dse.areas.model.slopes import OperatingPoint
from dse.areas.model.stiffness import Stiffness
from dse.areas.model.symptoms import find_symptoms, may_be_open
from dse.areas.model.thresholds import CLUSTER, MOST_SHORTLISTED, NEARLY, ONE_READING, PRICE
from dse.arrays import Bools, Floats, Ints
from dse.grid.findings import Parameter
from dse.grid.readings import Kind
from dse.protocol import model
from dse.protocol.boundary import BoundaryColumns
from dse.protocol.step import handles
from dse.protocol.wire import EMPTY, Message

SAME_PROMISE = 1.3
N = len(Entry)
FLOOR = {parameter: price - NEARLY for parameter, price in PRICE.items()}


class Screen:
    def __init__(
        self,
        elements: Elements,
        verdicts: BadDataIdentification,
        open_cost: Floats,
        corrected: Collection[tuple[Parameter, int]],
        tried: Mapping[tuple[Parameter, int], float],
        proposed: Sequence[Hypothesis],
    ) -> None:
        """`open_cost` is the loss of the readings on each open branch, or −1 if it has none.
        `proposed` are hypotheses that need no screen."""
        self._elements, self._fit, self._residual = elements, verdicts.fit, verdicts.residual()
        self._open_cost, self._corrected, self._tried = open_cost, corrected, tried
        is_open = ~elements.live.held.network.closed
        self._may_flow = is_open & ((open_cost < 0) | (open_cost >= REJECT_AT**2))
        self._symptoms = find_symptoms(
            elements, self._fit, self._residual, verdicts.leverage, self._may_flow
        )
        self._listed = np.zeros(0, int)
        self._stiffness: Stiffness | None = None
        self.hypotheses = list(proposed)

    @cached_property
    def _probing(self) -> Probing:
        return Probing(OperatingPoint(self._elements, self._fit), self._symptoms, self._residual)

    @cached_property
    def _may_change(self) -> Bools:
        """By held branch: its readings leave room for the other status."""
        may_close = self._may_flow & self._elements.live.held.network.can_close
        return may_close | may_be_open(self._elements, self._fit)

    def symptoms(self) -> model.Symptoms:
        rows, spread = self._symptoms.rows, self._symptoms.spread
        is_voltmeter = self._fit.equations.rows.kind[rows] == Kind.VM.value
        return model.Symptoms(self._residual[rows] / spread, is_voltmeter)

    @handles(model.LOAD)
    def load(self, request: model.SymptomLoads) -> BoundaryColumns:
        return BoundaryColumns(self._probing.load(request))

    @handles(model.RESPOND)
    def respond(self, boundary: BoundaryColumns) -> model.TieForces:
        return model.TieForces(self._probing.respond(boundary.values))

    @handles(model.TOTAL)
    def total(self, ties: model.TieForces) -> Message:
        self._probing.total(ties.values)
        return EMPTY

    @handles(model.SHORTLIST)
    def shortlist(self, _: Message) -> model.Shortlist:
        """The elements that could reach a floor if their θ were free."""
        probing, ties, surplus = self._probing, self._elements.ties, self._surplus()
        listed = np.flatnonzero((surplus > 0) & self._elements.is_own)
        best = np.argsort(-surplus[listed], kind="stable")[:MOST_SHORTLISTED]
        self._listed = np.sort(listed[best])
        places = np.searchsorted(ties, self._listed)
        is_tie = np.append(ties, -1)[places] == self._listed
        self._stiffness = Stiffness(probing.point, probing.trust, self._listed[~is_tie])
        return model.Shortlist(self._stiffness.n_loads, places[is_tie])

    def _surplus(self) -> Floats:
        """By element: by how much it could exceed a floor.

        The gain is that of a free series flow. A tap, a shift and a shunt have one entry each.
        """
        probing, elements, m = self._probing, self._elements, self._elements.n_branches
        floor = np.full(elements.count, FLOOR[Parameter.IMPEDANCE])
        if probing.series_gain[:m].max() > FLOOR[Parameter.STATUS]:
            floor[:m][self._may_change] = FLOOR[Parameter.STATUS]
        floor[:m][~elements.is_closed[:m]] = ONE_READING
        surplus = probing.series_gain - floor
        if len(reached := probing.reached()):
            surplus[reached] = self._surplus_with_symptoms(reached)
        surplus[:m] += np.maximum(self._open_cost, 0)
        taps = np.flatnonzero(elements.has_tap)
        for among, entry, parameter in (
            (taps, Entry.RATIO, Parameter.TAP),
            (taps, Entry.SHIFT, Parameter.SHIFT),
            (m + np.flatnonzero(elements.live.area.network.shunt), Entry.REACTIVE, Parameter.SHUNT),
        ):
            alone = probing.g[:, entry][among] ** 2 / np.maximum(probing.s[:, entry][among], 1e-30)
            surplus[among] = np.maximum(surplus[among], alone - FLOOR[parameter])
        for parameter, element in self._corrected:
            if parameter < Parameter.SHUNT:
                surplus[element] = np.inf
            elif elements.live.bus_position[element] >= 0:
                surplus[m + elements.live.bus_position[element]] = np.inf
        return surplus

    def _surplus_with_symptoms(self, reached: Ints) -> Floats:
        probing, has_tap = self._probing, self._elements.has_tap[reached]
        gain, symptoms = probing.gain(reached, probing.rough_s(reached))
        surplus = gain.along(SERIES).best().gain - ONE_READING
        if has_tap.any():  # no series flow stands in for a tap that much power passes
            ratio, shift = (gain.along(UNIT[:, [k]]).best() for k in (Entry.RATIO, Entry.SHIFT))
            by_voltmeter = (ratio.explained & probing.is_voltmeter(symptoms)).any(axis=1)
            by_ratio = ratio.gain - np.where(by_voltmeter, ONE_READING, FLOOR[Parameter.TAP])
            surplus = np.max([surplus, by_ratio, shift.gain - FLOOR[Parameter.SHIFT]], axis=0)
        return surplus

    @handles(model.LOAD_SHORTLIST)
    def load_shortlist(self, request: model.Loads) -> BoundaryColumns:
        assert self._stiffness is not None
        return BoundaryColumns(self._stiffness.load(request.own))

    @handles(model.MEASURE)
    def measure(self, boundary: BoundaryColumns) -> model.TieStiffness:
        stiffness = self._stiffness
        assert stiffness is not None
        stiffness.measure(boundary.values)
        shares = [stiffness.s[k] for k in sorted(stiffness.ties)]
        return model.TieStiffness(np.reshape(shares, (len(shares), N, N)))

    @handles(model.RANK)
    def rank(self, totals: model.TieStiffness) -> model.Hypotheses:
        assert self._stiffness is not None
        self._stiffness.s.update(zip(sorted(self._stiffness.ties), totals.s, strict=True))
        if len(self._listed):
            self.hypotheses += hypotheses(self._suspects(self._stiffness))
        screened, crowded = self.hypotheses, []
        if len(rows := self._symptoms.rows) >= CLUSTER:
            live, numbers = self._elements.live, self._probing.numbers
            crowded = cluster_hypotheses(live, self._fit, rows, numbers, self._may_change, screened)
            crowded = [one for one in crowded if one.findings[0].key not in self._corrected]
        by_key = {
            one.findings[0].key: one for one in sorted(screened + crowded, key=attrgetter("gain"))
        }
        self.hypotheses = [one for one in by_key.values() if self._is_new(one)]
        self._stiffness = None
        del self._probing  # the trials need its memory more
        return unnamed(self.hypotheses)

    def _suspects(self, stiffness: Stiffness) -> Suspects:
        probing, listed, point = self._probing, self._listed, self._probing.point
        gain, symptoms = probing.gain(listed, np.array([stiffness.s[k] for k in listed.tolist()]))
        flows = point.flow_change(listed, probing.steps)[..., 1:]
        return Suspects(
            self._elements,
            listed,
            gain,
            symptoms,
            probing.is_voltmeter(symptoms),
            flow_response=np.array([stiffness.flow_response[k] for k in listed.tolist()]),
            flow_covariance=flows @ flows.transpose(0, 2, 1) / N_PROBES,
            open_cost=np.append(self._open_cost, 0)[np.minimum(listed, len(self._open_cost))],
            flow=point.flow[listed],
            bus_voltage=np.abs(self._fit.state),
            is_idle=self._symptoms.is_idle,
            corrected=self._corrected,
        )

    def _is_new(self, one: Hypothesis) -> bool:
        """One that has been tried is tried again only if it now promises something else."""
        promised = self._tried.get(one.findings[0].key, 0.0)
        return not 1 / SAME_PROMISE < promised / one.gain < SAME_PROMISE

    def released(self, numbers: Ints) -> Ints:
        """The readings that these of its own symptoms are."""
        return self._fit.equations.source[self._symptoms.rows[numbers]]
