import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fvhyst as fh
from fvhyst.hysteresis import gamma_eps, play, relay

signals = st.lists(st.floats(-3, 3), min_size=1, max_size=40).map(np.array)


@given(signals, st.floats(0, 1))
def test_the_relay_remembers_the_last_threshold_passed(signal, phase):
    for value, found in zip(
        signal, relay(signal, melting=1, freezing=-1, initial=phase), strict=True
    ):
        phase = 1 if value > 1 else 0 if value < -1 else phase
        assert found == phase


@given(signals, st.floats(0, 2))
def test_the_play_moves_only_when_pushed(signal, width):
    output = play(signal, width, initial=0.5)
    moves = np.diff(output, prepend=0.5)
    assert np.all(np.abs(signal - output) <= width + 1e-15)
    np.testing.assert_allclose(moves * (signal - output), width * np.abs(moves), atol=1e-14)


@given(signals)
def test_both_are_independent_of_the_rate(signal):
    slower = np.interp(np.arange(4 * signal.size - 3) / 4, np.arange(signal.size), signal)
    for operator in (lambda s: play(s, 0.7), lambda s: relay(s, melting=(0, 2), freezing=(-1, 0))):
        np.testing.assert_allclose(operator(slower)[::4], operator(signal), atol=1e-14)


def test_time_is_the_first_axis():
    assert play([[0, 0], [3, -3], [2, 0]], 1, [0.5, 9]).tolist() == [[0.5, 1], [2, -2], [2, -1]]


@given(st.floats(0.01, 2), st.floats(0, 1))
def test_gamma_eps_solves_the_implicit_definition(eps, old):
    material = fh.Material(heat_capacity=1, conductivity=1, melting=0.5, freezing=-0.25, eps=eps)
    v = np.linspace(-3, 3, 601)
    new = gamma_eps(material, v, old)
    seen = v - eps * (2 * new - 1)
    assert np.all(seen[new < 1] <= 0.5 + 1e-14)
    assert np.all(seen[new > 0] >= -0.25 - 1e-14)
    assert np.all(seen[new > old] >= 0.5 - 1e-14)
    assert np.all(seen[new < old] <= -0.25 + 1e-14)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: play([0, np.nan], 1), "signal is NaN at index 1"),
        (lambda: play([0, 1], -1), "width must not be negative"),
        (lambda: play(3, 1), "array of samples"),
        (lambda: play([0, 1], 1, [0, 0]), "shape of one sample"),
        (lambda: relay([0, 1], melting=0, initial=2), r"in \[0, 1\]"),
        (lambda: relay([0, 1], melting=0, freezing=1), "lies above"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(fh.InputError, match=message):
        call()
