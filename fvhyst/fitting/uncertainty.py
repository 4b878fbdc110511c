"""Standard errors, correlations, and which parameters the data leave open."""

from collections.abc import Iterable

import numpy as np
from scipy.signal import lfilter

from fvhyst._checks import Bools, Floats

_RIDGE = 1e-7  # columns that are parallel to this degree are parallel but for rounding
_LONG = 20  # readings, from which a record's own scatter is trusted
DISTRUST = 3  # the weight of the differences' error against the differences


def persistence(misfit: Floats) -> float:
    """The correlation of each residual with the next; zero if chance explains it."""
    total = misfit @ misfit
    rho = float(misfit[1:] @ misfit[:-1] / total) if total else 0.0
    return rho if rho > 2.5 / np.sqrt(len(misfit)) else 0.0


def covariance(
    jacobian: Floats, misfit: Floats, records: Iterable[slice], roughness: Floats
) -> Floats:
    """``G^T S G``, where ``G = J (J^T J)^-1`` and S is the covariance of the weighted misfits.

    In S each record has its own variance, and a correlation ``rho^k`` between readings k apart.
    For equal and independent noise that is the usual ``s^2 (J^T J)^-1``. The columns of
    `roughness` are samples of the model's own noise. It counts twice: it shifts the minimum, and
    it stops the search short of it.
    """
    count, unknowns = jacobian.shape
    lengths = _lengths(jacobian)
    # Rows for the ridge give a direction that the readings miss a huge variance.
    ridged = np.vstack([jacobian / lengths, _RIDGE * np.eye(unknowns)])
    gains, unseen = np.split(np.linalg.pinv(ridged).T / lengths, [count])
    total = np.mean(misfit**2) * unseen.T @ unseen
    for rows in records:
        own, gain = misfit[rows], gains[rows]
        variance = max(np.mean(own**2), np.mean(misfit**2) if len(own) < _LONG else 0.0)
        earlier = gain.T @ lfilter([1], [1, -persistence(own)], gain, axis=0)
        total += variance * (earlier + earlier.T - gain.T @ gain)
    shifts = gains.T @ roughness
    return total * count / (count - unknowns) + 2 * shifts @ shifts.T / shifts.shape[1]


def widening(jacobian: Floats, error: Floats) -> Floats:
    """The factors by which noise in the differences has made the standard errors too small.

    Noise adds to ``J^T J`` as information would. It does not add to the product of two Jacobians
    from different runs, here `jacobian` and ``jacobian + error``.
    """
    lengths = _lengths(jacobian)
    undoing = _inverse(jacobian / lengths) / lengths[:, None]
    own, other = jacobian @ undoing, (jacobian + error) @ undoing
    shared = np.sum(own * other, axis=0) / _lengths(own) ** 2
    return 1 / np.sqrt(np.clip(shared, 0.1, 1))


def unresolved(jacobian: Floats, error: Floats) -> tuple[Bools, Bools]:
    """The parameters whose effect others can undo, up to the `error` of the differences.

    Also returns a symmetric matrix that says which parameters undo each other.
    """
    trust = _trust(jacobian, error)
    lengths = _lengths(trust * jacobian)
    jacobian, error = trust * jacobian / lengths, trust * error / lengths
    inverse = _inverse(np.vstack([jacobian, DISTRUST * error]))
    undoing = inverse / np.diag(inverse)  # column i: the changes that best hide one of parameter i
    left, doubt = (np.linalg.norm(matrix @ undoing, axis=0) for matrix in (jacobian, error))
    lost = left <= 2.5 * doubt + 10 * _RIDGE
    partners = lost & (np.abs(undoing) > 0.3 * np.abs(undoing).max(axis=0))
    partners = (partners | partners.T) & ~np.eye(len(lost), dtype=bool)
    return lost | partners.any(axis=0), partners


def stuck(jacobian: Floats, error: Floats, misfit: Floats, roughness: Floats) -> bool:
    """Whether the model is noisy, and its smooth readings promise to halve the sum of squares.

    Noise in a few steep readings can bar the way along a narrow valley.
    """
    trust = _trust(jacobian, error)
    trusted = trust * jacobian / _lengths(trust * jacobian)
    gain = trusted @ np.linalg.lstsq(trusted, trust[:, 0] * misfit, 1e-4)[0]
    total = misfit @ misfit
    noise = np.sum(roughness**2) / roughness.shape[1]
    return bool(1e-4 * total < noise < total / 10 and gain @ gain > total / 2)


def _trust(jacobian: Floats, error: Floats) -> Floats:
    """A column of weights, small for the few readings in which the error gathers, as at a front."""
    squares = np.sum((error / _lengths(jacobian)) ** 2, axis=1, keepdims=True)
    usual = max(np.median(squares), 1e-3 * squares.mean()) or 1.0
    return 1 / np.sqrt(1 + squares / usual)


def _lengths(jacobian: Floats) -> Floats:
    lengths = np.linalg.norm(jacobian, axis=0)
    return np.where(lengths > 0, lengths, 1.0)


def _inverse(matrix: Floats) -> Floats:
    """``(A^T A)^-1`` for columns of length about 1, finite even if they are dependent."""
    _, singular, vectors = np.linalg.svd(matrix, full_matrices=False)
    return vectors.T / (singular**2 + _RIDGE**2) @ vectors
