from contextlib import suppress
from urllib.parse import unquote

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dse.errors import InputError
from dse.federation.declaration import Declaration, common_times, read_declaration
from dse.federation.names import folder_name
from dse.federation.ties import Tie, match_ties
from dse.protocol.federation import Declared
from dse.protocol.wire import Codec

OURS = Tie("Alder", 1, 0, 1, True, True, 230.0, 115.0, 0.01 + 0.1j, 0.02j, 0.03j, 1.1 + 0.2j)
THEIRS = Tie("Alder", 0, 1, 0, False, True, 115.0, 230.0, 0.01 + 0.1j, 0.02j, 0.03j, 1.1 + 0.2j)


def test_a_declaration_crosses_unchanged():
    declared = Declaration([OURS], ["10:00", "10:05 é"], True)
    assert read_declaration(declared.message(), utility=0, count=2) == declared


def test_a_turned_tie_has_the_same_admittance_matrix():
    def matrix(tie):
        y, tap = 1 / tie.impedance, tie.tap
        return np.array(
            [
                [(y + tie.shunt_from) / abs(tap) ** 2, -y / np.conj(tap)],
                [-y / tap, y + tie.shunt_to],
            ]
        )

    assert matrix(OURS.turned())[::-1, ::-1] == pytest.approx(matrix(OURS))


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.integers(0, 9), st.integers(0, 7), st.floats(allow_nan=False, allow_infinity=False))
def test_any_finite_number_in_a_declaration_is_taken_or_refused(array, place, number):
    arrays = Codec().encode(Declaration([THEIRS.turned()], ["1234567"], True).message())
    spoilt = [own for name, own in arrays.items() if name != "#"][array]
    if spoilt.dtype.kind == "i":
        number = min(max(int(number), -(2**63)), 2**63 - 1)
    spoilt.flat[place % spoilt.size] = number
    try:
        theirs = read_declaration(Codec().decode(Declared, arrays), utility=1, count=2)
    except ValueError:
        return
    with suppress(InputError):
        ours, _ = match_ties(["a", "b"], [[OURS], theirs.ties])
        assert ours.line[0, 0] == OURS.impedance
        assert set(common_times(["b"], [theirs])[0]) <= set(theirs.times)


@settings(derandomize=True, deadline=None)
@given(st.text("./\\%2Eea :-", min_size=1, max_size=6))
def test_a_folder_name_is_one_visible_component_that_spells_the_name(name):
    folder = folder_name(name)
    assert not set(folder) & set("/\\:") and folder[0] not in ".- "
    assert unquote(folder) == name
