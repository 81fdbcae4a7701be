"""An area's sums for the variance components: the factor on σ, and the impedances' tolerance."""

import numpy as np

from dse.areas.bad_data.identification import BadDataIdentification
from dse.areas.refinement.equations import Role
from dse.arrays import Floats
from dse.grid.readings import IS_DROP
from dse.protocol import model
from dse.protocol.boundary import BoundaryValues, ReducedRhs
from dse.protocol.step import handles
from dse.protocol.wire import Message

# The upper edges of the classes of |r| / σ, a quarter of an octave apart, up to 10⁶.
SIZE_CLASSES = 2.0 ** (np.arange(model.N_SIZE_CLASSES) / 4 - 4)


class VarianceSums:
    def __init__(self, verdicts: BadDataIdentification) -> None:
        self._verdicts, self._fit = verdicts, verdicts.fit
        equations = self._fit.equations
        self._is_law = IS_DROP[equations.rows.kind] & self._fit.layout.is_elastic

    def misfit(self, reading_loss: float) -> model.Misfit:
        fit, squares = self._fit, self._verdicts.residual() ** 2
        redundancy, laws = 1 - self._verdicts.leverage, self._is_law
        meters = fit.accepted & (fit.equations.role <= Role.LAW) & ~laws
        return model.Misfit(
            loss=reading_loss + squares[fit.equations.role == Role.LAW].sum(),
            rejected=int(np.count_nonzero(~fit.accepted)),
            meter_squares=squares[meters].sum(),
            meter_redundancy=redundancy[meters].sum(),
            law_squares=squares[laws].sum(),
            law_redundancy=redundancy[laws].sum(),
        )

    @handles(model.SPREAD)
    def spread(self, _: Message) -> model.Spread:
        fit, equations = self._fit, self._fit.equations
        size = np.abs(fit.residual / np.maximum(equations.rows.sigma, 1e-30))[equations.judged]
        classes = np.searchsorted(SIZE_CLASSES[:-1], size)
        n_entries = np.count_nonzero(fit.layout.bus_of_entry < fit.layout.area.n_owned)
        n_known = np.count_nonzero(np.isin(equations.role, (Role.LAW, Role.ANCHOR)))
        counts = np.bincount(classes, minlength=len(SIZE_CLASSES))
        return model.Spread(counts, int(2 * n_entries - n_known))

    @handles(model.LOAD_LAWS)
    def load_laws(self, _: Message) -> ReducedRhs:
        system = self._fit.system
        return ReducedRhs(system.reduce(system.transposed_times(self._laws() / self._fit.sigma)))

    @handles(model.INFORM)
    def inform(self, boundary: BoundaryValues) -> model.Information:
        """Its share of yᵀ (I − K) y, where y is the laws' residuals and K the hat matrix."""
        system, laws = self._fit.system, self._laws()
        fitted = system.times(system.expand(boundary.values)) / self._fit.sigma
        return model.Information(float(laws @ (laws - fitted)))

    def _laws(self) -> Floats:
        return self._verdicts.residual() * self._is_law
