from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fvhyst as fh
from fvhyst.hyperbolic.two_phase import riemann

TABLE = [
    ((1, 0, 1), (1, 0, 2), (-0.45674892, 0.23639826, 2.49302750, -0.94559305)),
    ((1, 1, 1), (4, -1, 2), (-0.32745015, -0.32745015, 1.92495059, 0.33333333)),
    ((0.5, -1, 1), (3, 2, 3), (0.22295058, 0.42568314, 1.28049409, -0.55409883)),
    ((1, 0, 1), (1, -20, 10), (-2.61659797, -0.31401287, 187.39073598, -13.61602264)),
]
STATES = st.tuples(st.floats(0.05, 20), st.floats(-5, 5), st.floats(0.3, 10))


@pytest.mark.parametrize(("left", "right", "expected"), TABLE)
def test_reference_table_and_its_mirror_image(left, right, expected):
    s = riemann(left, right)
    assert (*s.strengths[::2], s.pressure, s.velocity) == pytest.approx(expected, abs=1e-7)
    s = riemann(*((v, -u, a) for v, u, a in (right, left)))
    assert (*s.strengths[::-2], s.pressure, -s.velocity) == pytest.approx(expected, abs=1e-7)


@settings(max_examples=300)
@given(STATES, STATES)
def test_rankine_hugoniot_lax_and_the_interface(left, right):
    s = riemann(left, right)
    for k, (sign, (v, u, a)) in enumerate([(-1, left), (1, right)]):
        inner = s.volumes[k]
        assert a * a / inner == pytest.approx(s.pressure, rel=1e-12)
        if s.strengths[2 * k] < 0:
            speed, same = s.speeds[k]
            assert speed == same
            assert speed * (inner - v) == pytest.approx(u - s.velocity, rel=1e-11, abs=1e-11)
            assert speed * (s.velocity - u) == pytest.approx(
                s.pressure - a * a / v, rel=1e-10, abs=1e-10
            )
            assert a / v * (1 - 1e-15) <= sign * speed <= a / inner * (1 + 1e-15)
        else:
            assert s.velocity + sign * a * np.log(inner) == pytest.approx(
                u + sign * a * np.log(v), abs=1e-11
            )
            assert sorted(s.speeds[k]) == pytest.approx(sorted([sign * a / v, sign * a / inner]))
    near = s.sample([-1e-300, 1e-300])
    np.testing.assert_allclose(near["pressure"], s.pressure, rtol=1e-12)
    np.testing.assert_allclose(near["u"], s.velocity, atol=1e-12)


@pytest.mark.parametrize(("left", "right"), [row[:2] for row in TABLE])
def test_samples_conserve_volume_and_momentum(left, right):
    s = riemann(left, right)
    reach = 1.1 * np.abs(s.speeds).max()
    samples = s.sample(reach * ((np.arange(400_000) + 0.5) / 200_000 - 1))
    (v_l, u_l, a_l), (v_r, u_r, a_r) = left, right
    pressure_drop = a_l**2 / v_l - a_r**2 / v_r
    assert 2 * samples["v"].mean() == pytest.approx(v_l + v_r + (u_r - u_l) / reach, abs=1e-4)
    assert 2 * samples["u"].mean() == pytest.approx(u_l + u_r + pressure_drop / reach, abs=1e-4)


def precise_strengths(left, right):
    """Bisection of (3.5) with 80 digits."""
    with localcontext(prec=80):
        v_l, u_l, a_l, v_r, u_r, a_r = map(Decimal, (*left, *right))
        gap = (a_r**2 * v_l / (a_l**2 * v_r)).ln() / 2

        def h(e):
            return e if e >= 0 else (e.exp() - (-e).exp()) / 2

        low, high = Decimal(-400), Decimal(400)
        for _ in range(180):
            e = (low + high) / 2
            low, high = (e, high) if 2 * (a_l * h(e) + a_r * h(e + gap)) < u_r - u_l else (low, e)
        return float(low), float(low + gap)


@pytest.mark.parametrize(
    ("left", "right"),
    [
        ((1, 0, 1), (4, -1e-25, 2)),
        ((1, 0, 1), (4, 1e-25, 2)),
        ((3, 0, 1), (3 + 1e-13, 1e-14, 1)),
        ((3, 0, 7), (3 - 1e-13, -1e-11, 7)),
        ((1, 0, 1), (4 + 1e-11, 0, 2)),
        ((1, 1e30, 1), (1, -1e30, 3)),
        ((1e-60, 0, 1), (1e60, 0, 2)),
        ((1, -300, 1), (1, 300, 2)),
        ((1, 0, 1e-3), (1, -5, 1e3)),
        ((1e9, 0, 1e3), (1e-9, -1e6, 1e-3)),
    ],
)
def test_very_weak_and_very_strong_waves(left, right):
    expected = precise_strengths(left, right)
    # The pressure jump fixes the difference of the two, so the stronger one sets the scale.
    error = np.subtract(riemann(left, right).strengths[::2], expected)
    assert abs(error).max() < 2e-15 * np.abs(expected).max()


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ((0, 0, 1), "v of the right state must be positive"),
        ((1, 0, -1), "a of the right state must be positive"),
        ((1, np.nan, 1), "u of the right state"),
        ((1, 0), r"must be \(v, u, a\)"),
        ((1, 1e4, 1), "too strong"),
    ],
)
def test_bad_states(right, message):
    with pytest.raises(fh.InputError, match=message):
        riemann((1, 0, 1), right)
