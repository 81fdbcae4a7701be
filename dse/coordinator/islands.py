"""The islands that the areas' components form. An array "by component" stacks all areas'."""

from collections.abc import Sequence
from dataclasses import fields
from operator import attrgetter
from typing import TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dse.arrays import Bools, Floats, Ints, group_medians, split
from dse.protocol.scan import Survey
from dse.protocol.wire import Message

M = TypeVar("M", bound=Message)


class Islands:
    def __init__(self, surveys: Sequence[Survey], entry: Ints) -> None:
        """`entry` numbers the shared entries of all surveys. Equal numbers join components."""
        self._counts = [survey.n_components for survey in surveys]
        starts = np.cumsum([0, *self._counts])
        pairs = zip(surveys, starts, strict=False)
        component = np.concatenate([survey.component + start for survey, start in pairs])
        count = starts[-1]
        size = count + entry.max(initial=-1) + 1
        graph = sparse.coo_array((np.ones(len(entry)), (component, count + entry)), (size, size))
        self.island: Ints = connected_components(graph, directed=False)[1][:count]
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

    def split(self, message: M) -> list[M]:
        """Each area's part of a message whose fields all go by component."""
        columns = [self.parts(getattr(message, field.name)) for field in fields(message)]
        return [type(message)(*own) for own in zip(*columns, strict=True)]


def stacked(messages: Sequence[M]) -> M:
    """The inverse of `Islands.split`."""
    names = [field.name for field in fields(messages[0])]
    columns = (np.concatenate([getattr(message, name) for message in messages]) for name in names)
    return type(messages[0])(*columns)


def summed(messages: Sequence[M]) -> M:
    """Field by field, in area order."""
    names = [field.name for field in fields(messages[0])]
    return type(messages[0])(*(sum(map(attrgetter(name), messages)) for name in names))
