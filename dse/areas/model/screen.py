"""An area's side of the screen for model errors. It finds each element's g, S and t (see `gain`).

All three are forces Aᵀ(load − K load) of some load on the readings, K being the hat matrix: g of
the residuals, t of a unit on one symptom, and S of A itself. A first round takes S from the forces
of random loads, for all elements at once. A second finds it exactly for the few that stand out.
"""

from collections.abc import Collection, Mapping, Sequence
from operator import attrgetter

import numpy as np
from scipy import sparse

from dse.areas.bad_data.identification import BadDataIdentification
from dse.areas.bad_data.thresholds import REJECT_AT
from dse.areas.model.clusters import cluster_hypotheses
from dse.areas.model.elements import Elements, Entry
from dse.areas.model.gain import Gain
from dse.areas.model.hypotheses import Hypothesis, Suspects, hypotheses, series_basis, unnamed
from dse.areas.model.symptoms import find_symptoms, may_be_open
from dse.areas.model.thresholds import CURVATURE, NEARLY, ONE_READING, PRICE
from dse.arrays import Floats, Ints
from dse.grid.findings import Parameter
from dse.grid.readings import Kind
from dse.linalg.columns import expand_many, reduce_many
from dse.partition.live import LivePart
from dse.protocol import model
from dse.protocol.step import handles
from dse.protocol.wire import EMPTY, Message

# With this many random loads, S is within a factor of two in 19 cases of 20.
N_PROBES = 12
FIRST_SYMPTOM = 1 + N_PROBES  # the residuals come first
MOST_SYMPTOMS = 24  # for one element: those that it explains at the least cost
# A symptom is out of an element's reach if the accepted readings would lose this much for it.
OUT_OF_REACH = 100.0
MOST_SHORTLISTED = 120
N = len(Entry)
SAME_PROMISE = 1.3
_HAS_PRIOR = np.arange(N) != Entry.CHARGING


class Screen:
    def __init__(
        self,
        live: LivePart,
        verdicts: BadDataIdentification,
        open_cost: Floats,
        corrected: Collection[tuple[Parameter, int]],
        tried: Mapping[tuple[Parameter, int], float],
        proposed: Sequence[Hypothesis],
    ) -> None:
        """`open_cost` is the loss of the readings on each open branch, or −1 if it has none.
        `proposed` are hypotheses that need no screen."""
        fit = self._fit = verdicts.fit
        self._elements = elements = Elements(live, fit)
        self._open_cost, self._corrected, self._tried = open_cost, corrected, tried
        self._ties = live.held.tie_lines
        self._trust = fit.weights * fit.sigma**2

        may_flow = ~live.held.network.closed & ((open_cost < 0) | (open_cost >= REJECT_AT**2))
        self._may_change = (may_flow & live.held.network.can_close) | may_be_open(live, fit)
        beside_open = np.isin(np.arange(len(live.buses)), elements.ends[np.flatnonzero(may_flow)])
        self._symptoms = find_symptoms(fit, verdicts.leverage, beside_open)
        self._numbers = np.zeros(len(self._symptoms), int)  # among all that it is told of
        self._residual = verdicts.residual()
        missed = CURVATURE * self._residual[self._symptoms]
        self._spread = np.sqrt(1 + verdicts.leverage[self._symptoms] + missed**2)
        self._all_symptoms = model.Symptoms(np.zeros(0), np.zeros(0, bool))
        self._random = np.random.default_rng(fit.layout.network.bus_ids[:8] % 2**32)

        # Of the columns in hand: which loads they are, and those, half solved, and their forces.
        self._own, self._loads = np.zeros(0, int), np.zeros((0, len(self._trust)))
        self._partial, self._forces = np.zeros((0, 0)), np.zeros((0, 0, 3))
        # The first round, by element.
        self._n_columns = 0
        self._g, self._s = np.zeros((elements.count, N)), np.zeros((elements.count, N, N))
        self._probed: list[Floats] = []  # the state's response to each random load
        self._reach: list[tuple[Ints, Ints, Floats, Floats]] = []  # element, symptom, cost, t
        # The second round, by shortlisted element and then by tie.
        self._short: Ints | None = None
        self._slopes, self._flow_response = sparse.csr_array((0, 0)), np.zeros((0, 2, 3))
        self._wanted, self._columns = np.zeros(0, bool), np.zeros(0, int)
        self.hypotheses = list(proposed)

    def symptoms(self) -> model.Symptoms:
        is_voltmeter = self._fit.equations.rows.kind[self._symptoms] == Kind.VM
        return model.Symptoms(self._residual[self._symptoms] / self._spread, is_voltmeter)

    @handles(model.ANNOUNCE)
    def announce(self, all_symptoms: model.Symptoms) -> Message:
        self._all_symptoms = all_symptoms
        return EMPTY

    @handles(model.LOAD)
    def load(self, request: model.Loads) -> model.BoundaryColumns:
        system, sigma = self._fit.system, self._fit.sigma
        self._own, columns = request.own, np.flatnonzero(request.own >= 0)
        loads = [self._load(index) for index in request.own[columns].tolist()]
        self._loads = np.reshape(loads, (len(columns), len(sigma)))
        forces = [system.transposed_times(load / sigma) for load in self._loads]
        self._partial, own = reduce_many(
            system.cholesky, np.reshape(forces, (len(columns), system.shape[1]))
        )
        boundary = np.zeros((len(request.own), own.shape[1]))
        boundary[columns] = own
        return model.BoundaryColumns(boundary)

    @handles(model.RESPOND)
    def respond(self, boundary: model.BoundaryColumns) -> model.TieForces:
        is_own, elements = self._own >= 0, self._elements
        if self._short is None:
            partial = np.zeros((len(is_own), self._partial.shape[1]))
            partial[is_own] = self._partial
            steps = expand_many(self._fit.system.cholesky, partial, boundary.values)
            left = self._taken_up(steps)
            left[is_own] += self._loads
            self._forces = (elements.transposed @ left.T).reshape(elements.count, N, -1)
            first, last = (max(k - self._n_columns, 0) for k in (1, FIRST_SYMPTOM))
            self._probed += list(steps[first:last])
            return model.TieForces(self._forces[self._ties])
        # An element's S needs the response to its own loads alone.
        self._forces = np.zeros((len(self._short), N, len(is_own)))
        if is_own.any():
            steps = expand_many(self._fit.system.cholesky, self._partial, boundary.values[is_own])
            rows = elements.transposed[self._in_matrix(np.arange(N * len(self._short)))]
            forces = rows @ (self._loads + self._taken_up(steps)).T
            self._forces[..., is_own] = forces.reshape(len(self._short), N, -1)
            place, entry = np.divmod(self._columns[self._own[is_own]], N)
            flows = (self._slopes @ steps.T).reshape(len(self._short), 2, -1)
            self._flow_response[place, :, entry] = flows[place, :, np.arange(len(place))]
        return model.TieForces(self._forces[len(self._short) - len(self._ties) :])

    def _taken_up(self, steps: Floats) -> Floats:
        """−K load, from the steps of the state."""
        fit = self._fit
        return np.array([fit.system.times(step) for step in steps]) * (-self._trust / fit.sigma)

    @handles(model.TOTAL)
    def total(self, ties: model.TieForces) -> Message:
        forces = self._forces
        if self._short is not None:
            forces[len(forces) - len(self._ties) :] = ties.values
            columns = np.flatnonzero(self._own >= 0)
            place, entry = np.divmod(self._columns[self._own[columns]], N)
            self._s[self._short[place], :, entry] = forces[place, :, columns]
            return EMPTY
        forces[self._ties] = ties.values
        number = self._n_columns + np.arange(forces.shape[2])
        self._n_columns += len(number)
        self._g += forces[..., number == 0].sum(axis=2)
        probes = forces[..., (number > 0) & (number < FIRST_SYMPTOM)]
        if probes.size:
            self._s += probes @ probes.transpose(0, 2, 1) / N_PROBES
        if (chosen := number >= FIRST_SYMPTOM).any():
            is_own = self._own >= FIRST_SYMPTOM
            self._numbers[self._own[is_own] - FIRST_SYMPTOM] = number[is_own] - FIRST_SYMPTOM
            self._find_reach(number[chosen] - FIRST_SYMPTOM, forces[..., chosen])
        return EMPTY

    def _find_reach(self, symptom: Ints, t: Floats) -> None:
        """Note what it costs each element to explain each symptom, from θ = 0 or from the θ that
        the accepted readings would like, whichever is nearer."""
        residual, yielding = self._all_symptoms.residual[symptom], self._softness() @ t[:, :2]
        ease = np.sum(t[:, :2] * yielding, axis=1) * (residual != 0)  # 0 is a distant area's
        left = residual - np.einsum("ei,eik->ek", self._g[:, :2], yielding)
        square = np.minimum(residual**2, left**2)
        element, at = np.nonzero(ease * OUT_OF_REACH > square)
        cost = square[element, at] / ease[element, at]
        self._reach.append((element, symptom[at], cost, t[element, :, at]))

    @handles(model.SHORTLIST)
    def shortlist(self, _: Message) -> model.Shortlist:
        """The elements that could reach a floor if their θ were free."""
        elements, g = self._elements, self._g[:, :2]
        bound = np.einsum("ei,eij,ej->e", g, self._softness(), g)
        reached = np.unique(np.concatenate([np.zeros(0, int), *(part[0] for part in self._reach)]))
        if len(reached):
            bound[reached] = self._gain(reached)[0].along(series_basis(len(reached))).best().gain
        bound = self._above_floor(bound, reached)
        order = np.argsort(-bound, kind="stable")[:MOST_SHORTLISTED]
        wanted = np.zeros(elements.count, bool)
        wanted[order[bound[order] > 0]] = True
        interior = np.setdiff1d(np.flatnonzero(wanted), self._ties)
        self._short = np.append(interior, self._ties)
        self._wanted = wanted[self._short]
        self._slopes = elements.flow_slopes(self._short)
        self._flow_response = np.zeros((len(self._short), 2, N))
        inside = np.arange(N * len(interior))
        inside = inside[np.diff(elements.transposed.indptr)[self._in_matrix(inside)] > 0]
        self._columns = np.append(inside, np.arange(N * len(interior), N * len(self._short)))
        return model.Shortlist(len(inside), wanted[self._ties])

    def _in_matrix(self, columns: Ints) -> Ints:
        """Columns of the shortlist, as columns of A."""
        assert self._short is not None
        return N * self._short[columns // N] + columns % N

    def _above_floor(self, gain: Floats, reached: Ints) -> Floats:
        """By element that is this area's to judge: by how much it could exceed a floor.

        `gain` is that of a free series flow. A tap, a shift and a shunt have one entry each.
        """
        elements, held = self._elements, self._elements.live.held
        m, n_live = elements.n_branches, elements.live.area.n_owned
        floor = np.full(elements.count, PRICE[Parameter.IMPEDANCE] - NEARLY)
        floor[:m][self._may_change] = PRICE[Parameter.STATUS] - NEARLY
        floor[:m][~held.network.closed] = floor[reached] = ONE_READING
        surplus = gain - floor
        surplus[:m] += np.maximum(self._open_cost, 0)
        alone = self._g**2 / np.maximum(self._s[:, range(N), range(N)], 1e-30)
        has_shunt = m + np.flatnonzero(elements.live.area.network.shunt)
        for among, entry, parameter in (
            (slice(m), Entry.RATIO, Parameter.TAP),
            (slice(m), Entry.SHIFT, Parameter.SHIFT),
            (has_shunt, Entry.REACTIVE, Parameter.SHUNT),
        ):
            least = PRICE[parameter] - NEARLY
            surplus[among] = np.maximum(surplus[among], alone[among, entry] - least)
        for parameter, element in self._corrected:
            if parameter < Parameter.SHUNT:
                surplus[element] = np.inf
            elif elements.live.bus_position[element] >= 0:
                surplus[m + elements.live.bus_position[element]] = np.inf
        is_own = np.append(
            held.network.from_bus < held.n_owned, np.arange(elements.count - m) < n_live
        )
        return np.where(is_own, surplus, -1.0)

    @handles(model.RANK)
    def rank(self, _: Message) -> model.Hypotheses:
        assert self._short is not None
        chosen = self._short[self._wanted]
        if len(chosen):
            gains, symptoms = self._gain(chosen)
            flows = np.array([self._slopes @ step for step in self._probed]).reshape(
                N_PROBES, -1, 2
            )
            flows = flows[:, self._wanted]
            suspects = Suspects(
                self._elements,
                chosen,
                gains,
                symptoms,
                np.append(self._all_symptoms.is_voltmeter, False)[symptoms],
                flow_response=self._flow_response[self._wanted],
                flow_covariance=np.einsum("pei,pej->eij", flows, flows) / N_PROBES,
                open_cost=np.append(self._open_cost, 0)[np.minimum(chosen, len(self._open_cost))],
            )
            self.hypotheses += hypotheses(suspects, self._corrected)
        live, screened = self._elements.live, self.hypotheses
        crowded = cluster_hypotheses(
            live, self._fit, self._symptoms, self._numbers, self._may_change, screened
        )
        crowded = [one for one in crowded if one.findings[0].key not in self._corrected]
        by_key = {
            one.findings[0].key: one for one in sorted(screened + crowded, key=attrgetter("gain"))
        }
        self.hypotheses = [one for one in by_key.values() if self._is_new(one)]
        return unnamed(self.hypotheses)

    def _is_new(self, one: Hypothesis) -> bool:
        """One that has been tried is tried again only if it now promises something else."""
        promised = self._tried.get(one.findings[0].key, 0.0)
        return not 1 / SAME_PROMISE < promised / one.gain < SAME_PROMISE

    def released(self, numbers: Ints) -> Ints:
        """The readings that these of its own symptoms are."""
        return self._fit.equations.source[self._symptoms[numbers]]

    def _load(self, index: int) -> Floats:
        trust = self._trust
        if self._short is not None:
            column = self._in_matrix(self._columns[index])
            matrix, load = self._elements.transposed, np.zeros(len(trust))
            entries = slice(matrix.indptr[column], matrix.indptr[column + 1])
            load[matrix.indices[entries]] = matrix.data[entries]
            return trust * load
        if index == 0:
            return trust * self._residual
        if index < FIRST_SYMPTOM:
            return np.sqrt(trust) * self._random.choice([-1.0, 1.0], len(trust))
        load = np.zeros(len(trust))
        load[self._symptoms[index - FIRST_SYMPTOM]] = 1 / self._spread[index - FIRST_SYMPTOM]
        return load

    def _softness(self) -> Floats:
        """By element: the inverse of its S for the series flow."""
        (a, b), (_, d) = self._s[:, :2, :2].transpose(1, 2, 0)
        a, d = a + self._elements.prior, d + self._elements.prior
        determinant = np.maximum(a * d - b * b, 1e-12 * a * d)
        return np.array([[d, -b], [-b, a]]).transpose(2, 0, 1) / determinant[:, None, None]

    def _gain(self, chosen: Ints) -> tuple[Gain, Ints]:
        """Of these elements, and the symptoms in each one's places, with −1 for none."""
        none = np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros((0, N))
        element, symptom, cost, t = (
            np.concatenate(c) for c in zip(none, *self._reach, strict=True)
        )
        place = np.full(self._elements.count, -1)
        place[chosen] = np.arange(len(chosen))
        order = np.lexsort((cost, place[element]))
        order = order[place[element[order]] >= 0]
        row = place[element[order]]
        rank = np.arange(len(row)) - np.searchsorted(row, row)
        kept = rank < MOST_SYMPTOMS
        width = min(rank.max(initial=0) + 1, MOST_SYMPTOMS)
        symptoms, slopes = np.full((len(chosen), width), -1), np.zeros((len(chosen), width, N))
        symptoms[row[kept], rank[kept]], slopes[row[kept], rank[kept]] = (
            symptom[order[kept]],
            t[order[kept]],
        )
        s = self._s[chosen]
        s = (s + s.transpose(0, 2, 1)) / 2
        prior = np.ones((len(chosen), N))
        prior[:, :2] = self._elements.prior[chosen, None]
        s[:, range(N), range(N)] = (
            np.abs(s[:, range(N), range(N)]) * (1 + 1e-9) + prior * _HAS_PRIOR
        )
        r = np.append(self._all_symptoms.residual, np.inf)[symptoms]
        return Gain(np.zeros(len(chosen)), self._g[chosen], s, r, slopes), symptoms
