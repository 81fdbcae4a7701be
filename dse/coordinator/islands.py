"""The islands that the areas' components form. An array "by component" stacks all areas'."""

from collections.abc import Sequence

import numpy as np

from dse.arrays import Bools, Floats, Ints, group_medians, split
from dse.linalg.forest import components
from dse.protocol.by_area import column, dealt, lengths
from dse.protocol.scan import Survey
from dse.protocol.wire import M


class Islands:
    def __init__(self, surveys: Sequence[Survey], entry: Ints) -> None:
        """`entry` numbers the shared entries of all surveys. Equal numbers join components."""
        self._counts = column(surveys, "n_components").astype(int)
        first = np.repeat(np.cumsum(self._counts) - self._counts, lengths(surveys, "component"))
        component, count = first + column(surveys, "component"), self._counts.sum()
        last = np.zeros(entry.max(initial=0) + 1, int)  # by entry: a component that holds it
        last[entry] = component
        self.island: Ints = components(count, component, last[entry])
        self.count = int(self.island.max()) + 1

    def total(self, by_component: Floats) -> Floats:
        """By component: the sum over its whole island."""
        return np.bincount(self.island, by_component)[self.island]

    def median(self, by_component: Floats, weights: Floats) -> Floats:
        """By component: the weighted median over its whole island."""
        return group_medians(self.island, by_component, weights, self.count)[self.island]

    def winners(self, claims: Floats) -> Bools:
        """The component with the least claim (a row of `claims`) in each island."""
        order = np.lexsort(claims.T[::-1])
        first = order[np.unique(self.island[order], return_index=True)[1]]
        return np.isin(np.arange(len(claims)), first)

    def parts(self, by_component: Floats) -> list[Floats]:
        return split(by_component, self._counts)

    def split(self, message: M) -> Sequence[M]:
        """Each area's part of a message whose fields all go by component."""
        return dealt(message, self._counts)
