"""Each period's log-likelihood, with its luck integrated out given that of the other periods.

It is the log ratio of two integrals of the model's own density over that luck: one with the
period's outcome, and one without. Terms that each depend on one period's luck alone are *local*.
They are computed for all the periods at once. The others are computed for each period in turn.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytensor.tensor as pt

from bayescorr.compat import ancestors, own_graphs
from bayescorr.display import with_progress
from bayescorr.distributions.ops import Tensor
from bayescorr.engine import Batched
from bayescorr.own.densities import Densities
from bayescorr.own.integrals import integrate, most_points

_NUMBERS_AT_ONCE = 6_000_000
_TRIAL_DRAWS, _UNMOVED = 5, 1e-3
_NUDGE, _NEGLIGIBLE = 1e-4, 1e-6
_DEEPEST = 700.0
"""Below the best draw's, a likelihood is zero in any sum. It is kept there, and so stays finite."""


class _Terms:
    """Part of the log density, as a function of the luck and of which periods are included."""

    def __init__(self, densities: Densities, value: Tensor) -> None:
        self._densities, self._value = densities, value

    def _batched(self, **outputs: Tensor) -> Batched:
        model = self._densities
        return Batched([model.parameters], [model.luck, model.included], outputs, model.example)

    @cached_property
    def value(self) -> Batched:
        return self._batched(value=self._value)

    @cached_property
    def with_gradient(self) -> Batched:
        with own_graphs(cxx=""):
            luck = self._densities.luck
            gradient = pt.grad(self._value.sum(), luck, disconnected_inputs="ignore")
            (gradient,) = self._densities.example.written_out([gradient])
        return self._batched(value=self._value, gradient=gradient)

    def __call__(
        self, parameters: np.ndarray, luck: np.ndarray, included: np.ndarray, with_gradient: bool
    ) -> dict[str, np.ndarray]:
        """``luck`` is flat, and leads with the draw and any further axes."""
        masks = np.broadcast_to(included, (*luck.shape[:-1], included.shape[-1]))
        inputs = np.concatenate([luck, masks], axis=-1).reshape(
            len(luck), -1, luck.shape[-1] + masks.shape[-1]
        )
        outputs = (self.with_gradient if with_gradient else self.value)(parameters, inputs)
        return {name: x.reshape(*luck.shape[:-1], *x.shape[2:]) for name, x in outputs.items()}


@dataclass(frozen=True, eq=False)
class _Integrand:
    """The density about some draws, as each of some periods' luck takes a step."""

    parameters: np.ndarray
    luck: np.ndarray
    """Over ``[draw, entry]``, period after period."""
    directions: np.ndarray
    """Over ``[draw, period, step's entry, luck's entry]``: what a unit step does to the luck."""
    periods: np.ndarray
    local: _Terms | None
    joint: _Terms | None
    included: np.ndarray
    """For each of the periods, a mask of those whose outcome counts in ``joint``."""

    def _flat_directions(self, rows: np.ndarray) -> np.ndarray:
        count, periods, size, entries = self.directions.shape
        return self.directions.reshape(count, periods * size, entries)[rows]

    def moved_together(self, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The luck over ``[draw, point, entry]``."""
        flat = steps.reshape(*steps.shape[:2], steps.shape[2] * steps.shape[3])
        return self.luck[rows, None] + flat @ self._flat_directions(rows)

    def moved_apart(self, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The luck over ``[draw, point, period, entry]``."""
        moves = steps.swapaxes(1, 2) @ self.directions[rows]
        return self.luck[rows, None, None] + moves.swapaxes(1, 2)

    def _sum(
        self, rows: np.ndarray, steps: np.ndarray, with_gradient: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        value, gradient = np.zeros(steps.shape[:3]), np.zeros(steps.shape)
        parameters, points = self.parameters[rows], steps.shape[:2]
        if self.local is not None:
            luck = self.moved_together(rows, steps)
            outputs = self.local(parameters, luck, self.included[0], with_gradient)
            value += outputs["value"][..., self.periods]
            if with_gradient:
                by_luck = outputs["gradient"].reshape(*points, -1)
                by_step = by_luck @ self._flat_directions(rows).swapaxes(1, 2)
                gradient += by_step.reshape(steps.shape)
        if self.joint is not None:
            luck = self.moved_apart(rows, steps)
            outputs = self.joint(parameters, luck, self.included, with_gradient)
            value += outputs["value"]
            if with_gradient:
                by_luck = outputs["gradient"].reshape(luck.shape).swapaxes(1, 2)
                gradient += (by_luck @ self.directions[rows].swapaxes(2, 3)).swapaxes(1, 2)
        return np.where(np.isfinite(value), value, -np.inf), gradient

    def value(self, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
        at_once = most_points(steps.shape[3])
        parts = [steps[:, first : first + at_once] for first in range(0, steps.shape[1], at_once)]
        return np.concatenate([self._sum(rows, part, False)[0] for part in parts], axis=1)

    def with_gradient(self, rows: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._sum(rows, steps, True)


@dataclass(frozen=True, eq=False)
class Scores:
    log_likelihood: np.ndarray
    """Over ``[draw, period]``, for the periods that were asked for."""
    redrawn: np.ndarray | None
    """Luck in which those periods' is drawn given the others'. None if it is then just fresh.

    It is over ``[draw, version, period, entry]``. One version serves all those periods, or else
    each has its own.
    """
    rough: np.ndarray
    """Each period's share of integrals that no grid resolved."""


class Scorer:
    """Finds by trial which terms are local, at some ``positions`` from the posterior."""

    def __init__(self, densities: Densities, positions: np.ndarray) -> None:
        self._densities, roles = densities, densities.roles
        parameters, luck = densities.split(positions)
        self._periods, self._size = luck.shape[1:]
        self._units = np.maximum(luck.std(axis=(0, 1)), 1e-8)
        trial = np.linspace(0, len(luck) - 1, _TRIAL_DRAWS).astype(int)
        self._trial = parameters[trial], luck[trial]
        self._compensates = False
        with own_graphs(cxx=""):
            moving = [rv for rv in roles.other_observed if self._moves(densities.terms[rv])]
            rest = densities.total([*roles.luck, *moving])
            self._local: _Terms | None = None
            self._joint: _Terms | None = _Terms(densities, rest + densities.likelihood)
            if densities.is_sequential:
                return
            outcome, priors = _Terms(densities, densities.by_period), self._priors_by_period()
            if not moving and priors is not None:
                both = _Terms(densities, densities.by_period + priors)
                if self._is_local(both):
                    self._local, self._joint = both, None
                    return
            self._compensates = not self._is_local(outcome)
            if not self._compensates or self._is_local(outcome):
                self._local, self._joint = outcome, _Terms(densities, rest)
            else:
                self._compensates = False

    def _moves(self, output: Tensor) -> bool:
        return self._densities.luck in ancestors([output])

    def _priors_by_period(self) -> Tensor | None:
        """None unless the luck's own density has a term for each period."""
        densities, total = self._densities, pt.zeros(self._periods)
        for rv in densities.roles.luck:
            terms, axis = densities.terms[rv], densities.roles.dims_of(rv).index("period")
            if terms.ndim <= axis or densities.example.shape_of(terms)[axis] != self._periods:
                return None
            total += terms.sum(axis=[other for other in range(terms.ndim) if other != axis])
        return total

    def _is_local(self, terms: _Terms) -> bool:
        """Whether a step in any one period leaves all the others' terms as they were."""
        every, rows = np.arange(self._periods), np.arange(_TRIAL_DRAWS)
        about = self._integrand(*self._trial, every, np.ones((1, self._periods)))
        alone = np.eye(self._periods + 1, self._periods)[None, :, :, None]
        size = (_TRIAL_DRAWS, 1, self._periods, self._size)
        steps = alone * np.random.default_rng(0).uniform(0.3, 0.6, size)
        values = replace(about, local=terms, joint=None).value(rows, steps)
        with np.errstate(invalid="ignore"):
            change = np.abs(values[:, :-1] - values[:, -1:])
        return bool((change[:, ~np.eye(self._periods, dtype=bool)] < _UNMOVED).all())

    @cached_property
    def _arguments(self) -> Batched:
        """Those arguments of the outcome's distribution that luck moves, by period."""
        densities = self._densities
        with own_graphs(cxx=""):
            columns = [
                argument.reshape((self._periods, -1))
                for argument in densities.outcome_arguments
                if self._moves(argument)
                and densities.example.shape_of(argument)[:1] == (self._periods,)
            ]
            outputs = {"all": pt.concatenate([pt.zeros((self._periods, 1)), *columns], axis=1)}
        return Batched([densities.parameters], [densities.luck], outputs, densities.example)

    def _compensated(self, parameters: np.ndarray, luck: np.ndarray) -> np.ndarray:
        """Unit steps that change one period's outcome alone, over ``[draw, step, luck's entry]``.

        Under a non-centred AR(1), a shock moves every later period, whose data then pin it down.
        The next shock can undo that. Any direction that the parameters settle gives a valid score,
        and `_is_local` holds only if the luck acts linearly, so that they do.
        """
        count, periods, size = luck.shape
        nudges = _NUDGE * np.diag(np.tile(self._units, periods))
        flat = luck.reshape(count, 1, -1)
        up, down = (self._arguments(parameters, flat + x)["all"] for x in (nudges, -nudges))
        slopes = np.nan_to_num(up - down).transpose(0, 2, 3, 1)  # [draw, period, argument, entry]
        slopes /= np.maximum(np.abs(slopes).max(axis=3, keepdims=True), 1e-300)
        own = np.einsum("ntatk->ntak", slopes.reshape(count, periods, -1, periods, size))
        as_own_luck = np.linalg.pinv(own, rcond=_NEGLIGIBLE) @ slopes
        is_own = np.kron(np.eye(periods), np.ones((size, size))).astype(bool)
        effects = np.where(is_own, np.eye(len(is_own)), as_own_luck.reshape(count, *is_own.shape))
        return np.linalg.pinv(effects).swapaxes(1, 2)

    def _integrand(
        self, parameters: np.ndarray, luck: np.ndarray, periods: np.ndarray, included: np.ndarray
    ) -> _Integrand:
        entries = self._periods * self._size
        steps = self._compensated(parameters, luck) if self._compensates else np.eye(entries)[None]
        steps = steps * np.tile(self._units, self._periods)
        directions = steps.reshape(len(steps), self._periods, self._size, entries)[:, periods]
        directions = np.broadcast_to(directions, (len(luck), *directions.shape[1:]))
        flat = luck.reshape(len(luck), entries)
        return _Integrand(parameters, flat, directions, periods, self._local, self._joint, included)

    def _of_block(
        self,
        positions: np.ndarray,
        periods: np.ndarray,
        included: np.ndarray,
        rng: np.random.Generator,
    ) -> Scores:
        is_scored = periods[:, None] == np.arange(self._periods)
        shape, rows = (len(positions), len(periods), self._size), np.arange(len(positions))
        whole = self._integrand(*self._densities.split(positions), periods, included | is_scored)
        with_outcome = integrate(whole, shape, included[periods], rng)
        if self._joint is None:  # without the outcome, each period's density integrates to one
            # A unit step is `_units` of luck.
            log_likelihood = with_outcome.log_value + np.log(self._units).sum()
            return Scores(log_likelihood, None, with_outcome.is_rough.sum(axis=0))
        rest = replace(whole, local=None, included=included & ~is_scored)
        without = integrate(rest, shape, np.zeros(len(periods), bool), rng)
        if self._local is None:
            redrawn = rest.moved_apart(rows, without.drawn[:, None])[:, 0]
        else:
            redrawn = rest.moved_together(rows, without.drawn[:, None])
        return Scores(
            with_outcome.log_value - without.log_value,
            redrawn.reshape(*redrawn.shape[:2], self._periods, self._size) if self._size else None,
            (with_outcome.is_rough | without.is_rough).sum(axis=0),
        )

    def __call__(
        self,
        positions: np.ndarray,
        periods: np.ndarray,
        included: np.ndarray,
        rng: np.random.Generator,
        progress: bool | None = False,
    ) -> Scores:
        """Of ``periods``, at draws from the posterior given the periods that are ``included``."""
        points, width = most_points(self._size), positions.shape[1] + self._periods
        versions = 1 if self._joint is None else len(periods)
        for terms in filter(None, [self._local, self._joint]):
            terms.value.expecting(len(positions) * points * versions)
            if self._size:
                terms.with_gradient.expecting(len(positions) * 5 * (self._size + 1) * versions)
        numbers = max(points * versions * width, len(periods) * self._size * width)
        step = max(_NUMBERS_AT_ONCE // numbers, 1)
        blocks = [
            self._of_block(positions[first : first + step], periods, included, rng)
            for first in with_progress(range(0, len(positions), step), "Scoring", progress)
        ]
        values = np.concatenate([block.log_likelihood for block in blocks])
        values = np.fmax(values, np.nanmax(values, axis=0) - _DEEPEST)
        values[:, ~self._densities.roles.design.observations.present[periods].any(axis=(1, 2))] = 0
        redrawn = [block.redrawn for block in blocks if block.redrawn is not None]
        rough = np.sum([block.rough for block in blocks], axis=0) / len(positions)
        return Scores(values, np.concatenate(redrawn) if redrawn else None, rough)
