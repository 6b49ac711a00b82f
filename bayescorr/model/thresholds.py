"""The default thresholds, and for migrations the other cut points.

Each structure returns probits over ``[cut, segment, grade]``, default first. Their coordinates
are near the intercepts ``threshold / sqrt(1 - rho)``, whose differences the data pin whatever rho
is.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from scipy.special import ndtri

from bayescorr.distributions.ops import Tensor
from bayescorr.errors import ModelError
from bayescorr.model.design import Design
from bayescorr.model.scope import Scope
from bayescorr.model.values import by_label

_NEVER = 8.2
"""The probit that stands for a probability of zero in a fixed migration matrix (1e-16)."""


@dataclass(frozen=True)
class Guide:
    """What the coordinates of thresholds adapt to, over ``[segment, grade]``.

    Any function of other parameters is valid here; a good one makes sampling faster.
    """

    stretch: Tensor
    """About ``sqrt(1 - rho)``."""
    variance: Tensor
    """About the variance of the bucket's probit from period to period."""
    blur: Tensor | None
    """About the variance that the factor gives that probit's mean over all the periods; None
    unless it gives the same to all its buckets."""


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

    def sums(self) -> np.ndarray:
        """The matrices that add the anchor and the steps up to the rungs."""
        rung, term = np.indices((self.guess.shape[-1],) * 2)
        anchor = self.anchor[..., None, None]
        return ((anchor <= term) & (term <= rung) | (term == anchor)) * 1.0 - (
            (rung <= term) & (term < anchor)
        )

    def start(self) -> np.ndarray:
        steps = self.per_rung(np.maximum(np.diff(self.guess), self.softness / 2))
        softness = self.per_rung(self.softness)
        raw = steps + softness * np.log(-np.expm1(-steps / softness))
        return np.where(self.is_anchor, self.guess, raw)


def _climb(
    scope: Scope, names: list[str], ladder: Callable[[Design], _Ladder], stretch: Tensor
) -> Tensor:
    softness = scope.data("step_softness", lambda d: ladder(d).per_rung(ladder(d).softness))
    is_anchor = scope.data("anchor", lambda design: ladder(design).is_anchor)
    sums = scope.data("step_sums", lambda design: ladder(design).sums())
    raw = scope.coordinates(names, lambda d: ladder(d).start()).reshape(softness.type.shape)
    terms = is_anchor * raw + (1 - is_anchor) * softness * pt.softplus(raw / softness)
    scope.add_jacobian(pt.log(stretch) - (1 - is_anchor) * pt.softplus(-raw / softness))
    return stretch * (sums * terms[..., None, :]).sum(axis=-1)


def _grade_ladder(design: Design) -> _Ladder:
    guess, information = design.observations.pooled_probits[0], design.observations.information
    variance = 1 / (information + 4)
    softness = np.sqrt(variance[:, 1:] + variance[:, :-1]) / 2
    return _Ladder(guess, information.argmax(axis=-1), softness)


def _state_ladder(design: Design) -> _Ladder:
    guess = np.moveaxis(design.observations.pooled_probits, 0, -1)
    return _Ladder(guess, np.abs(guess).argmin(axis=-1), np.diff(guess))


def _quiet_depth(design: Design) -> np.ndarray:
    """How many standard deviations a bucket lies below the point where periods show defaults."""
    seen = design.observations
    share = seen.quiet.sum(axis=0) / (seen.present.sum(axis=0) + 1)
    return ndtri(np.maximum(share, 0.5))


def _with_steady_level(scope: Scope, intercept: Tensor, guide: Guide) -> Tensor:
    """The intercepts, with their common level under each factor stretched about its mode.

    The factor's mean over the periods blurs that level, the more so the higher rho and phi are,
    which would make a funnel. The stretch follows the blur, so the coordinates keep one spread.
    """
    design = scope.design
    weight = scope.data(
        "intercept_level_weight", lambda d: d.grouped(d.observations.information + 0.5)
    )
    total = weight.sum(axis=1)
    level, blur = (
        (design.grouped(part) * weight).sum(axis=1) / total for part in (intercept, guide.blur)
    )
    spread = pt.sqrt(blur + 1 / total)
    usual = scope.at_mode("intercept_spread", spread)
    excess = (usual > 0) * (spread - usual) / (usual + pt.eq(usual, 0))
    scope.add_jacobian(pt.log1p(excess))
    scope.log_guide = scope.log_guide + pt.log(spread).sum()  # the Jacobian that is to come
    return intercept + design.per_factor(excess * (level - scope.at_mode("intercept_level", level)))


def _free(scope: Scope, guide: Guide) -> Tensor:
    design = scope.design
    # Where most periods show no default, the data pin that depth rather than the intercept.
    softness = 0.02 if design.model.likelihood == "asymptotic" else 0.3
    widening = pt.sqrt(guide.variance + softness) - np.sqrt(0.2 + softness)
    offset = -scope.data("quiet_depth", _quiet_depth) * widening
    free = scope.belief("threshold", design.bucket_dims).free

    def place(raw: Tensor) -> Tensor:
        if guide.blur is not None and free.all():  # a fixed threshold would pin the level
            raw = _with_steady_level(scope, raw.reshape(design.buckets), guide).reshape(free.shape)
        shift, stretch = (
            part.reshape(free.shape)[np.flatnonzero(free)] for part in (offset, guide.stretch)
        )
        scope.add_jacobian(pt.log(stretch))
        return stretch * (shift + raw)

    threshold = scope.parameter(
        "threshold",
        design.bucket_dims,
        lambda design: design.observations.pooled_probits,
        place=place,
    )
    return threshold.reshape((1, *design.buckets))


def _ordered(scope: Scope, guide: Guide) -> Tensor:
    design = scope.design
    belief = scope.belief("threshold", design.bucket_dims)
    if not belief.free.any() and (np.diff(belief.fixed.reshape(design.buckets)) >= 0).all():
        return _free(scope, guide)
    if not belief.free.all() or not belief.unbounded:
        raise ModelError(
            "thresholds='ordered' takes a prior without bounds, or fixed values that cover every "
            "grade and rise down the scale. Otherwise use thresholds='free'."
        )
    names = design.entry_names("order", design.bucket_dims)
    threshold = _climb(scope, names, _grade_ladder, guide.stretch.mean(axis=-1, keepdims=True))
    flat = threshold.reshape((len(names),))
    scope.weigh(belief, flat)
    return flat.reshape((1, *design.buckets))


def _pooled(scope: Scope, guide: Guide) -> Tensor:
    design = scope.design
    dims = design.bucket_dims[1:]
    level = scope.parameter("threshold", dims, lambda d: d.observations.pooled_probits.mean(axis=1))
    scope.report("threshold_level", level, dims)
    deviation = scope.deviations("threshold", design.bucket_dims, _threshold_information)
    return (level.reshape(design.grid_shape(dims)) + deviation)[None]


def _threshold_information(design: Design) -> np.ndarray:
    information = design.observations.information
    if design.model.factors == "single" and not design.model.noise:
        return information
    # A segment's own factor or noise blurs its level, however many obligors it has.
    return information / (1 + information * 0.1 / design.n_periods)


def _fixed_cuts(scope: Scope) -> Tensor:
    design = scope.design
    axes = {dim: design.coords[dim] for dim in (*design.bucket_dims, "to_grade")}
    matrix = by_label(design.model.fixed["migration"], axes, "migration")
    if not np.allclose(matrix.sum(axis=-1), 1, atol=1e-6):
        raise ModelError("A fixed migration matrix needs every row in full, each summing to one.")
    scope.used.add("fixed migration")
    worse = matrix.reshape(*design.buckets, -1)[..., ::-1].cumsum(axis=-1)
    probits = ndtri(worse[..., :-1] / worse[..., -1:]).clip(-_NEVER, _NEVER)
    return pt.as_tensor(np.moveaxis(probits, -1, 0))


def _cuts(scope: Scope, guide: Guide) -> Tensor:
    design = scope.design
    if "migration" in design.model.fixed:
        return _fixed_cuts(scope)
    boundaries = design.coords["boundary"][::-1]
    buckets = design.entry_names("cut", design.bucket_dims)
    names = [f"{bucket[:-1]}, {state}]" for bucket in buckets for state in boundaries]
    cuts = _climb(scope, names, _state_ladder, guide.stretch[..., None]).transpose(2, 0, 1)
    rungs = [cuts[index].reshape((len(buckets),)) for index in range(len(boundaries))]
    for index, rung in enumerate(rungs):
        belief = scope.belief("cut" if index else "threshold", design.bucket_dims)
        if not belief.unbounded:
            raise ModelError(
                f"Cut points are ordered, so the prior of {belief.name} needs no bounds."
            )
        scope.weigh(belief, rung)
    return pt.stack(rungs).reshape((len(rungs), *design.buckets))


_STRUCTURES = {"free": _free, "ordered": _ordered, "pooled": _pooled}


def thresholds(scope: Scope, guide: Guide) -> Tensor:
    """The model's threshold structure."""
    model = scope.design.model
    structure = _cuts if model.likelihood == "multinomial" else _STRUCTURES[model.thresholds]
    return structure(scope, guide)
