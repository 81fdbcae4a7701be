"""The kernel reads a matrix's plain rows as the parser would, or leaves them to it."""

from unittest.mock import patch

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from dse import InputError
from dse.formats.networks.matlab import Script
from dse.formats.networks.matlab_values import Evaluator

CELLS = st.one_of(
    st.floats(allow_nan=False, allow_infinity=False).map(repr),
    st.from_regex(r"[-+]?[0-9]{0,9}\.?[0-9]{0,9}([eE][-+]?[0-9]{0,3})?", fullmatch=True),
    st.sampled_from(["-0", "Inf", "-Inf", "NaN", "Infinity", "1/3", "1-2", "- 2", "0x1", "1...\n"]),
)
ENDS = st.sampled_from([";\n", "\n", ";", "; % é; 1 2\n", "%\n\n", ",\n"])
ROWS = st.tuples(
    st.sampled_from([" ", "\t", ", "]),
    st.lists(CELLS, min_size=2, max_size=2) | st.lists(CELLS, max_size=3),
    ENDS,
).map(lambda row: row[0].join(row[1]) + row[2])


def matrix(text):
    try:
        return repr(Script(f"% ü\nmpc.x = [{text}];", "a.m").fields["x"].tolist())
    except InputError as error:
        return str(error)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.lists(ROWS, max_size=4).map("".join))
def test_the_kernel_changes_no_number_and_no_message(text):
    fast = matrix(text)
    with patch.object(Evaluator, "_plain_rows", return_value=None):
        careful = matrix(text)
    # The kernel also takes commas with nothing between them.
    assert fast == careful or "found `,`" in careful


def test_a_matrix_longer_than_one_call_keeps_every_row():
    rows = np.random.default_rng(0).normal(size=(12_000, 7)).round(8)
    text = "".join("\t".join(map(repr, row)) + ";\n" for row in rows.tolist())
    assert np.array_equal(Script(f"mpc.x = [\n{text}];", "a.m").fields["x"], rows)
