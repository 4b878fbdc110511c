"""How precisely a file has written its coordinates, judged by their digits."""

import numpy as np

from fvhyst._checks import Floats

_SAMPLE = 3000
_FEWEST_DIGITS = 6  # those of "%g". Numbers with fewer are round, not rounded
_NASTRAN_DIGITS = 7  # in a field of eight characters, of which a minus sign takes another
_SINGLE_DIGITS = 9  # what Abaqus/CAE and others print of a number in single precision
_SINGLE = float(np.finfo(np.float32).eps)


def rounding(coordinates: Floats) -> float:
    """One unit in the last place of the largest coordinate, or 0 for full double precision."""
    sizes = np.abs(coordinates[np.isfinite(coordinates) & (coordinates != 0)])
    if not len(sizes):
        return 0.0
    largest = float(sizes.max())
    sample = np.random.default_rng(0).choice(sizes, min(len(sizes), _SAMPLE), replace=False)
    written = [f"{value:.14e}".partition("e") for value in sample.tolist()]
    digits = np.array([len(mantissa.rstrip("0")) - 1 for mantissa, _, _ in written])
    decimals = digits - 1 - np.array([int(exponent) for _, _, exponent in written])

    if digits.max() <= _NASTRAN_DIGITS:
        fixed_point = 10.0**-_FEWEST_DIGITS if decimals.max() == _FEWEST_DIGITS else 0  # "%f"
        return max(10.0 ** (1 - _FEWEST_DIGITS) * largest, fixed_point)
    with np.errstate(over="ignore"):
        if digits.max() <= _SINGLE_DIGITS or (sample.astype(np.float32) == sample).all():
            return _SINGLE * largest
    return 10.0 ** (1 - int(digits.max())) * largest if digits.max() < 15 else 0.0
