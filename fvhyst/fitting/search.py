"""The way down to the least sum of squares.

It goes in rounds. Each tunes the steps of the differences, scales the parameters by them, weighs
the records, and hands over to SciPy's trust-region method.

The rounds pay where the histories are rough in the parameters, as adaptive steps make them. This
is how often a search from random first guesses reached the noise of the readings, and the median
number of runs. Those of the rounds include the runs for the standard errors.

    model                                  rounds        a single round   plain least_squares
    three parameters of a wax, adaptive    10/10, 220    7/10, 133        8/10, 50
    the same with fixed steps              18/20, 54                      19/20, 24
    a decay with a roughness of 1e-6       20/20                          0/20

The models are `tube` and `rough` of tests/fitting; the decay had one guess and random readings.
"""

import contextlib
from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares, lsq_linear

from fvhyst._checks import Floats
from fvhyst.fitting import slopes
from fvhyst.fitting.model import Model
from fvhyst.fitting.records import rms
from fvhyst.fitting.uncertainty import persistence
from fvhyst.fitting.workers import Rule, Workers

_CLOSE = 0.5  # standard errors from the minimum, from where one Gauss-Newton step ends the search
_EXACT = 1e-7  # of the readings' spread: the end for readings without noise
_REACH = 20  # steps of a difference; the first trust region
_ROUND = 8  # iterations, after which the steps may no longer suit


class _EndOfRound(Exception):
    """Leaves `least_squares`, whose callback needs SciPy 1.16."""


class Search:
    """Holds the best point so far, its misfit, and the last tuned slopes."""

    def __init__(
        self, model: Model, workers: Workers, max_runs: int, report: Callable[[], None]
    ) -> None:
        self._model, self._workers, self._max_runs, self._report = model, workers, max_runs, report
        self.point, self.misfit = model.start, model.misfit(model.start)
        self.weights = model.records.weights
        self.steps = slopes.first_steps(model)
        self.jacobian = np.zeros((len(self.misfit), len(self.point)))
        self._sides = np.zeros(len(self.point))
        self.refused = 0  # trials of the last round that were impossible
        self.exhausted = False  # whether the runs were used up before the end

    def run(self) -> None:
        """Go on until the minimum is near, no round gains anything, or the runs are used up."""
        self._tune()
        rule: Rule = slopes.forward  # far from the minimum, half the runs do
        along_wall, idle = False, 0
        while not self._settled(self.jacobian):
            if self._model.runs >= self._max_runs:
                self.exhausted = True
                return
            before = self.misfit
            self._descend(rule, along_wall)
            gain = self._cost(before) - self._cost(self.misfit)
            idle = idle + 1 if gain <= self._negligible() else 0
            if self.misfit is not before:
                self._tune()
            # Where the way down leads into impossible values, hold the parameters that hit them.
            along_wall = bool(self.refused and not along_wall and self._sides.any())
            if idle > along_wall and rule is slopes.central and self._model.runs < self._max_runs:
                break
            if rule is slopes.forward:
                rule, idle = slopes.central, 0
        self._polish()

    def second_jacobian(self) -> Floats:
        """The Jacobian from steps of half the length, to judge the first one by."""
        halves = dict(enumerate(self.steps / 2))
        found = self._workers.slopes(slopes.central, self.point, self.misfit, halves)
        return np.column_stack([slope.values for slope in found])

    def roughness(self) -> Floats:
        """Samples of the model's own noise, one in each column.

        They are second differences over steps that the readings can just tell apart, which are
        too short for curvature to show.
        """
        effects = np.linalg.norm(self.weights[:, None] * self.jacobian, axis=0)
        scatter = rms(self.weights * self.misfit)
        steps = {i: min(scatter / e, self.steps[i]) for i, e in enumerate(effects) if e and scatter}
        found = self._workers.slopes(slopes.central, self.point, self.misfit, steps)
        seconds = [slope.second for slope in found if slope.second is not None]
        return np.column_stack(seconds or [np.zeros_like(self.misfit)]) / np.sqrt(6)

    def remaining(self, jacobian: Floats, damping: Floats | None = None) -> Floats:
        """The Gauss-Newton step within the bounds. `damping` has rows that should stay zero."""
        matrix = self.weights[:, None] * (jacobian * self.steps)
        target = -self.weights * self.misfit
        if damping is not None:
            matrix = np.vstack([matrix, self.weights[:, None] * (damping * self.steps)])
            target = np.append(target, np.zeros(len(damping)))
        room = [(end - self.point) / self.steps for end in (self._model.low, self._model.high)]
        size = np.linalg.norm(target) or 1.0
        step = lsq_linear(matrix / size, target / size, room, "bvls").x
        return step * self.steps * jacobian.any(axis=0)

    def within(self, change: Floats, errors: float, share: float) -> bool:
        """Whether a change of the histories is below so many standard errors, or that share of
        the readings' spread."""
        small = rms(change / self._model.records.spread) <= share
        return small or self._cost(change) <= errors**2 * self._variance()

    def _settled(self, jacobian: Floats) -> bool:
        return self.within(jacobian @ self.remaining(jacobian), _CLOSE, _EXACT)

    def _cost(self, misfit: Floats) -> float:
        return float(np.sum((self.weights * misfit) ** 2))

    def _variance(self) -> float:
        """By how much the sum of squares grows over one standard error, roughly."""
        rows = self._model.records.rows.values()
        rho = sum(persistence(self.misfit[part]) for part in rows) / len(rows)
        independent = len(self.misfit) * (1 - rho) / (1 + rho)
        # Far from the minimum the misfit is smooth. The floor keeps that from passing for noise.
        return self._cost(self.misfit) / max(independent, min(len(self.misfit), 100))

    def _negligible(self) -> float:
        return _CLOSE**2 * self._variance()

    def _tune(self) -> None:
        """Take new steps and slopes, and weigh each quantity by the scatter that it now has."""
        steps = dict(enumerate(self.steps))
        found = self._workers.slopes(slopes.tuned, self.point, self.misfit, steps)
        self.jacobian = np.column_stack([slope.values for slope in found])
        self.steps = np.array([slope.step for slope in found])
        self._sides = np.array([slope.side for slope in found])
        records = self._model.records
        # A few readings could be met exactly, and would then get all the weight.
        if min(group.sum() for group in records.groups) >= len(self.point) + 10:
            self.weights = records.weights.copy()
            for group in records.groups:
                floor = 1e-4 * rms((records.weights * records.spread)[group])
                self.weights[group] /= max(rms((records.weights * self.misfit)[group]), floor)

    def _polish(self) -> None:
        """One Gauss-Newton step more. It lands on a bound, which SciPy's method only nears."""
        step = self.remaining(self.jacobian)
        point = np.clip(self.point + step, self._model.low, self._model.high)
        effects = self.jacobian * step / self._model.records.spread[:, None]
        if self._try(point) is self.misfit and rms(effects) > slopes.EFFECT:
            self._tune()

    def _try(self, point: Floats) -> Floats | None:
        """The misfit at a point, which becomes the best one if it is better."""
        misfit = self._model.attempt(point)
        if misfit is None:
            self.refused += 1
        elif self._cost(misfit) < self._cost(self.misfit):
            self.point, self.misfit = point, misfit
        self._report()
        return misfit

    def _descend(self, rule: Rule, along_wall: bool) -> None:
        """One round. SciPy sees the parameters that have an effect, each starting at 1."""
        model, origin, first = self._model, self.point, self.misfit
        free = np.flatnonzero(self.jacobian.any(axis=0))
        scale, steps = _REACH * self.steps[free], {int(i): self.steps[i] for i in free}
        low = np.where(along_wall & (self._sides > 0), origin, model.low)[free]
        high = np.where(along_wall & (self._sides < 0), origin, model.high)[free]
        weights = self.weights / np.sqrt(self._cost(first))
        iterations = self.refused = 0

        def residuals(x: Floats) -> Floats:
            if not iterations:
                return weights * first
            if model.runs >= self._max_runs:
                raise _EndOfRound
            point = origin.copy()
            point[free] = np.clip(origin[free] + scale * (x - 1), low, high)
            misfit = self._try(point)
            # On NaN the method shrinks its trust region.
            return np.full(len(first), np.nan) if misfit is None else weights * misfit

        def jacobian(x: Floats) -> Floats:
            nonlocal iterations
            iterations += 1
            matrix = self.jacobian.copy()
            if iterations > 1:
                if iterations > _ROUND or self.refused > 3:
                    raise _EndOfRound
                found = self._workers.slopes(rule, self.point, self.misfit, steps)
                matrix[:, free] = np.column_stack([slope.values for slope in found])
                if self._settled(matrix):
                    raise _EndOfRound
            return weights[:, None] * matrix[:, free] * scale

        bounds = [1 + (end - origin[free]) / scale for end in (low, high)]
        ftol = _CLOSE**2 / len(first)
        with contextlib.suppress(_EndOfRound):
            least_squares(
                residuals, np.ones(len(free)), jacobian, bounds, ftol=ftol, xtol=1e-5, gtol=None
            )
