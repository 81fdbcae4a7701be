import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from dse.transport.frames import Frame, decode, encode

ARRAYS = arrays(
    st.sampled_from([bool, np.int8, np.int64, float, complex]), array_shapes(min_dims=0, min_side=0)
)


def received(data):
    return decode(np.frombuffer(data, np.uint8).copy())


def framed(header, payload=b""):
    text = json.dumps(header).encode()
    return len(text).to_bytes(8, "little") + text + payload


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.dictionaries(st.text('a/σ"'), ARRAYS, max_size=4))
def test_arrays_arrive_as_they_were_sent(arrays):
    arrays = {name: array.T for name, array in arrays.items()}
    frame = received(encode(Frame("call", "step", 7, {3: arrays, 1: {}})))
    assert (frame.kind, frame.text, frame.serial, list(frame.parts)) == ("call", "step", 7, [3, 1])
    assert list(frame.parts[3]) == list(arrays)
    for name, array in arrays.items():
        np.testing.assert_array_equal(frame.parts[3][name], array, strict=True)


def test_objects_cannot_be_sent():
    with pytest.raises(TypeError, match="only numbers"):
        encode(Frame("call", parts={0: {"x": np.array([print])}}))


@pytest.mark.parametrize(
    "array", [["x", "O", 2], ["x", "f8", 10**12], ["x", "f8", -1, -2], ["x", "f8", 0], 5]
)
def test_a_header_that_does_not_match_its_bytes_is_refused(array):
    with pytest.raises(ValueError):
        received(framed([1, "reply", "", 0, [[0, [array]]]], bytes(16)))


def test_another_format_is_refused():
    with pytest.raises(ValueError, match="same dse on every rank"):
        received(framed([2, "anything"]))


def test_any_damage_gives_a_frame_or_a_value_error():
    whole, refused = encode(Frame("call", "step", 7, {0: {"x": np.eye(2)}})), 0
    for place in range(len(whole)):
        with pytest.raises(ValueError):
            received(whole[:place])
        for byte in b'0["\xff':
            refused += 1
            with suppress(ValueError):
                received(whole[:place] + bytes([byte]) + whole[place + 1 :])
                refused -= 1
    assert refused > len(whole)
