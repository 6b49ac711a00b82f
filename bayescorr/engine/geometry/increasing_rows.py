"""Coordinates for increasing rows: ordered thresholds, and the cut points of migrations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayescorr.distributions.ops import Tensor
from bayescorr.engine.geometry.intercepts import level_of_sample, level_stretch, rough_rho
from bayescorr.engine.geometry.scope import Scope
from bayescorr.errors import ModelError
from bayescorr.model import cuts, thresholds
from bayescorr.model.builder import Dims
from bayescorr.spec.design import Design

_ALWAYS_LOG = 1e4
"""A softness that no step reaches."""


@dataclass(frozen=True)
class _Ladder:
    """Increasing rows, each built outwards from the rung that its data know best.

    Building from one end would make the well-known rungs curved functions of a vague one.
    """

    guess: np.ndarray
    anchor: np.ndarray
    softness: np.ndarray
    """For each step, the size below which it is sampled on a log scale rather than a linear one."""

    @property
    def is_anchor(self) -> np.ndarray:
        return np.arange(self.guess.shape[-1]) == self.anchor[..., None]

    def per_rung(self, steps: np.ndarray) -> np.ndarray:
        """Each step moved to its end away from the anchor; the anchor gets a one."""
        pad = np.ones((*steps.shape[:-1], 1))
        below = np.arange(self.guess.shape[-1]) < self.anchor[..., None]
        moved = np.where(below, np.concatenate([steps, pad], -1), np.concatenate([pad, steps], -1))
        return np.where(self.is_anchor, 1.0, moved)

    def unit(self) -> np.ndarray:
        """How far a coordinate moves for a step to grow by a factor of e, while that is small."""
        return np.minimum(self.per_rung(self.softness), 0.3)

    def start(self) -> np.ndarray:
        least = np.minimum(self.softness / 2, 0.1)
        steps, softness = map(
            self.per_rung, (np.maximum(np.diff(self.guess), least), self.softness)
        )
        raw = steps / softness + np.log(-np.expm1(-steps / softness))
        return np.where(self.is_anchor, self.guess, raw * self.unit())


def _climb(
    scope: Scope, names: list[str], ladder: Callable[[Design], _Ladder]
) -> tuple[Tensor, Tensor, Tensor]:
    """The rungs, the steps between them, and the anchors, all on the intercepts' scale."""
    softness = scope.data("step_softness", lambda d: ladder(d).per_rung(ladder(d).softness))
    is_anchor = scope.data("anchor", lambda design: ladder(design).is_anchor)
    below = scope.data("below_anchor", lambda d: ladder(d).is_anchor.cumsum(-1)[..., :-1] == 0)
    raw = scope.coordinates(names, lambda d: ladder(d).start()).reshape(softness.type.shape)
    scaled = raw / scope.data("step_unit", lambda design: ladder(design).unit())
    terms = softness * pt.softplus(scaled)
    scope.add_jacobian((is_anchor - 1) * pt.softplus(-scaled))  # up to a constant
    steps = below * terms[..., :-1] + (1 - below) * terms[..., 1:]
    count = softness.type.shape[-1]
    rows = steps.reshape((len(names) // count, count - 1))
    climbed = pt.dot(rows, np.triu(np.ones((count, count)))[1:]).reshape(softness.type.shape)
    anchor = (is_anchor * raw).sum(axis=-1)
    return climbed + (anchor - (is_anchor * climbed).sum(axis=-1))[..., None], steps, anchor


def _about(scope: Scope, name: str, dims: Dims, estimate: Tensor) -> Tensor:
    """Sample a variable as its distance from what the rungs suggest. That has no Jacobian."""
    names = scope.design.entry_names(name, dims)
    scope.placed[name] = estimate.reshape((len(names),)) + scope.coordinates(names)
    return scope.placed[name]


def _parameter_about(scope: Scope, name: str, dims: Dims, estimate: Tensor) -> None:
    given = scope.given(name, dims)
    if given.free.all() and given.unbounded:
        _about(scope, name, dims, estimate)


def _regression(terms: np.ndarray, values: Tensor) -> Tensor:
    """Coefficients under a mild ridge; ``terms`` has one more axis than ``values``."""
    rows = np.broadcast_to(terms, (*values.type.shape, terms.shape[-1])).reshape(
        -1, terms.shape[-1]
    )
    estimator = np.linalg.solve(rows.T @ rows + 0.5 * np.eye(rows.shape[1]), rows.T)
    return pt.dot(estimator, values.reshape((len(rows),)))


def _place_log_steps(scope: Scope, steps: Tensor) -> Tensor:
    scope.placed["log_step"] = log_step = pt.log(steps)
    scope.add_jacobian(-log_step)
    return log_step


def _grade_ladder(design: Design) -> _Ladder:
    guess, information = design.observations.pooled_probits[0], design.observations.information
    variance = 1 / (information + 4)
    softness = np.sqrt(variance[:, 1:] + variance[:, :-1]) / 2
    if design.hierarchical and not {"threshold", "pd"} & design.model.priors.keys():
        # A step that the data hardly see follows its log-normal prior.
        softness = 2 * softness + 8 / (1 + np.minimum(information[:, 1:], information[:, :-1]))
    return _Ladder(guess, information.argmax(axis=-1), softness)


def _drawn_together(scope: Scope, rungs: Tensor) -> Tensor:
    """Segments' rows, shrunk to their mean as their spread falls below what the data can see."""
    error = scope.data(
        "worst_rung_variance", lambda d: np.mean(1 / (d.observations.information[:, -1] + 4))
    )
    if scope.design.factor_dims == ("segment",):
        error = error + scope.part(rough_rho).mean() / scope.design.n_periods
    spread, worst = scope.parameter("segment_spread"), rungs[:, -1:]
    kept = spread / pt.sqrt(spread * spread + error)
    scope.add_jacobian((scope.design.buckets[0] - 1) * pt.log(kept))
    return rungs + (kept - 1) * (worst - worst.mean())


def ordered_thresholds(scope: Scope) -> None:
    design, dims = scope.design, scope.design.bucket_dims
    rungs, steps, _ = _climb(scope, design.entry_names("order", dims), _grade_ladder)
    if design.factor_dims != ("grade",):
        rungs = rungs + level_stretch(scope, rungs)
    stretch, level = (
        (part * pt.ones(design.buckets)).mean(axis=-1, keepdims=True)
        for part in (pt.sqrt(1 - scope.part(rough_rho)), level_of_sample(scope))
    )
    scope.add_jacobian(design.buckets[1] * pt.log(stretch))
    rungs = stretch * rungs - level
    if not scope.is_hierarchical("threshold", dims):
        scope.placed["threshold"] = rungs.reshape((int(np.prod(design.buckets)),))
        return
    if design.buckets[0] > 1:
        rungs = _drawn_together(scope, rungs)
    # From the rungs to the worst grade's and the steps, the Jacobian is one.
    log_step, worst = _place_log_steps(scope, stretch * steps).mean(axis=0), rungs[:, -1]
    terms, usual = thresholds.step_terms(design)
    _parameter_about(
        scope, "step_coefficient", ("step_term",), _regression(terms, log_step - usual)
    )
    given = scope.given("worst_threshold")
    if design.buckets[0] > 1:
        _about(scope, "grade_log_step", ("step",), log_step)
        if given.free.all() and given.unbounded:
            spread = scope.parameter("segment_spread")
            scope.placed["worst_threshold"] = worst.mean() + spread * scope.coordinates(
                [given.name]
            )
            scope.add_jacobian(pt.log(spread))
        scope.placed["segment_effect"] = worst - scope.parameter("worst_threshold")
    elif given.free.all() and given.unbounded:
        scope.placed["worst_threshold"] = worst
    else:
        raise ModelError("worst_threshold takes a prior without bounds, and no fixed value.")


def _state_ladder(design: Design) -> _Ladder:
    guess = np.moveaxis(design.observations.pooled_probits, 0, -1)
    if not cuts.has_steps(design):
        return _Ladder(guess, np.abs(guess).argmin(axis=-1), np.diff(guess))
    # A state that hardly anyone reached follows its log-normal prior. If no one reached a better
    # state, nothing else bounds its width, and that prior's long tail needs the log scale.
    reached = np.moveaxis(design.observations.counts.sum(axis=1), 0, -1)
    is_open = reached[..., :0:-1].cumsum(axis=-1)[..., ::-1] == 0
    softness = np.diff(guess) + 2 / (1 + reached[..., 1:-1])
    anchor = np.where(is_open, np.inf, np.abs(guess)).argmin(axis=-1)
    return _Ladder(guess, anchor, np.where(is_open[..., 1:], _ALWAYS_LOG, softness))


def cut_points(scope: Scope) -> None:
    design, dims = scope.design, scope.design.bucket_dims
    buckets, boundaries = design.entry_names("cut", dims), design.coords["boundary"][::-1]
    names = [f"{bucket[:-1]}, {state}]" for bucket in buckets for state in boundaries]
    rungs, steps, anchor = _climb(scope, names, _state_ladder)
    stretch = pt.sqrt(1 - scope.part(rough_rho))[..., None]
    scope.add_jacobian(len(boundaries) * pt.log(stretch))
    rungs = stretch * (rungs + level_stretch(scope, anchor)[..., None])
    rungs = rungs - (level_of_sample(scope) * pt.ones(design.buckets))[..., None]
    default = rungs[..., 0].reshape((len(buckets),))
    if not cuts.has_steps(design):
        scope.placed["cut"] = rungs[..., 1:].reshape((len(names) - len(buckets),))
        scope.placed["threshold"] = default
        return
    log_step, (terms, usual) = _place_log_steps(scope, stretch * steps), cuts.step_terms(design)
    _parameter_about(
        scope, "step_coefficient", ("step_term",), _regression(terms, log_step - usual)
    )
    if scope.is_hierarchical("threshold", dims):
        scope.placed[thresholds.variable_name(scope)] = default
        _place_upper_levels(scope, rungs[..., 0])
    else:
        scope.placed["threshold"] = default


def _place_upper_levels(scope: Scope, default: Tensor) -> None:
    """Of the hierarchy above default thresholds that are already placed."""
    by_grade, terms = default.mean(axis=0), thresholds.scale_terms(scope.design)
    level = by_grade.mean()
    shape = _regression(np.column_stack([*terms.values()]), by_grade - level)
    for i, name in enumerate(terms):
        _parameter_about(scope, name, (), shape[i] if i else level)
    if min(scope.design.buckets) > 1:
        _about(scope, "threshold_level", ("grade",), by_grade)
        spread = scope.parameter("segment_spread")
        information = scope.design.buckets[1] / scope.parameter("threshold_spread") ** 2
        precision = 1 + spread * spread * information
        unit = scope.coordinates(scope.design.entry_names("segment_effect", ("segment",)))
        mean = spread * information * (default.mean(axis=1) - level) / precision
        scope.standardised["segment_effect"] = mean + unit / pt.sqrt(precision)
        scope.add_jacobian(-scope.design.buckets[0] / 2 * pt.log(precision))
