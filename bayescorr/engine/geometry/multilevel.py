"""Coordinates for the default hierarchy of thresholds, standardised given its spreads.

With the data replaced by a normal stand-in, the curve's coefficients and the effects of grades,
segments and buckets are jointly Gaussian, with a mean and precision that are linear algebra.
Sampling ``mean + precision^(-1/2) unit`` leaves ``unit`` near the standard normal whether the data
or the prior decide an effect, so there is no funnel. The curve and the grades come first, then the
segments, then the buckets: each given those before, with those after and the factors' means over
the periods integrated out. So the cost grows only as the number of buckets does.
"""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from bayescorr.distributions.ops import Tensor, standardised
from bayescorr.engine.geometry.approximate_data import observed_thresholds
from bayescorr.engine.geometry.intercepts import rough_rho
from bayescorr.engine.geometry.scope import Scope
from bayescorr.model.builder import Dims
from bayescorr.model.dynamics import dynamics
from bayescorr.model.factors import factors
from bayescorr.model.thresholds import grade_sd, scale_terms, variable_name
from bayescorr.spec.design import Design
from bayescorr.spec.families import family_of

_MOST_WHITENED = 30
"""Whitening more effects than this again, by a dense matrix, would cost more than it gains."""


class _SharedEffects:
    """The regression of the buckets' thresholds on what they share, in prior standard deviations.

    The columns of ``by_grade`` are the curve's free coefficients, then the grades' effects.
    """

    def __init__(self, scope: Scope) -> None:
        design = scope.design
        segments, grades = design.buckets
        is_pooled = design.model.thresholds == "pooled"
        self.offset: Tensor = pt.zeros(grades)
        self.coefficients: dict[str, tuple[float, float]] = {}
        columns, sds = [np.zeros((grades, 0))], [np.zeros(0)]
        for name, term in scale_terms(design).items():
            given = scope.given(name)
            if given.prior is not None and given.unbounded:
                low, middle, high = family_of(given.prior.name, given.arguments).ppf(
                    np.array([0.16, 0.5, 0.84])
                )
                self.coefficients[name] = (middle, (high - low) / 2)
                self.offset += middle * term
                columns.append(term[:, None])
                sds.append(np.array([(high - low) / 2]))
            else:
                self.offset += scope.parameter(name) * term
        self.names = list(self.coefficients)
        self.has_grades = segments > 1 and "grade" in design.coords and (grades > 1 or is_pooled)
        self.has_segments = min(segments, grades) > 1 and not is_pooled
        if self.has_grades:
            columns.append(np.eye(grades))
            sds.append(scope.part(grade_sd) * np.ones(grades))
            self.names += design.entry_names("threshold_level", ("grade",))
        self.by_grade = np.hstack(columns)
        self.sd = pt.concatenate(sds)
        self.segment_sd = scope.parameter("segment_spread") if self.has_segments else 0.0
        if is_pooled or self.has_grades:
            self.bucket_sd = scope.parameter("threshold_spread")
        elif segments == 1:
            self.bucket_sd = scope.part(grade_sd)
        else:
            self.bucket_sd = scope.parameter("segment_spread")

    def along_grades(self, values: Tensor) -> Tensor:
        """Each row of ``values[:, grade]`` times the columns."""
        return pt.dot(values, self.by_grade) * self.sd

    def over_segments(self, values: Tensor) -> Tensor:
        """Each segment's sum of ``values[segment, grade]``, times its own column."""
        return values.sum(axis=1) * self.segment_sd

    def place(self, scope: Scope, graded: Tensor, segments: Tensor | None) -> Tensor:
        """Returns their sum over ``[segment, grade]``, less the offset."""
        for i, (name, (middle, sd)) in enumerate(self.coefficients.items()):
            scope.placed[name] = middle + sd * graded[i : i + 1]
            scope.add_jacobian(np.log(sd))
        if self.has_grades:
            scope.standardised["threshold_level"] = graded[len(self.coefficients) :]
        along = pt.dot(self.by_grade, graded * self.sd) if self.names else 0.0
        if segments is None:
            return along
        scope.standardised["segment_effect"] = segments
        return along + (segments * self.segment_sd)[:, None]


@dataclass(frozen=True)
class _Precision:
    """``[[graded, across'], [across, diag(own)]]``, less the outer square of each of the ``ties``.

    The first block is of the effects along the grades, and the second of the segments'. A tie is a
    pair of vectors, one for each block: what a factor's unknown mean takes away from all at once.
    """

    graded: Tensor
    across: Tensor
    own: Tensor
    ties: tuple[Tensor, Tensor] | None
    """Both over ``[tie, effect]``."""


def _precision(
    design: Design, shared: _SharedEffects, weight: Tensor, means: Tensor, common: Tensor | None
) -> _Precision:
    """From each bucket's weight, and its ties to its factor's mean and to all factors' mean."""

    def tie(values: Tensor) -> tuple[Tensor, Tensor]:
        return shared.along_grades(values.sum(axis=0))[None], shared.over_segments(values)[None]

    columns, ties = shared.by_grade * shared.sd, [] if common is None else [tie(common)]
    graded = pt.dot(columns.T * weight.sum(axis=0), columns) + np.eye(len(shared.names))
    across = shared.along_grades(weight) * shared.segment_sd
    own = 1 + shared.over_segments(weight) * shared.segment_sd
    if design.factor_dims == ("segment",):  # each mean touches one segment, so it is no tie
        links, own_link = shared.along_grades(means), shared.over_segments(means)
        graded, across = graded - pt.dot(links.T, links), across - links * own_link[:, None]
        own = own - own_link * own_link
    elif design.factor_dims:
        ties.append((columns * means.sum(axis=0)[:, None], means.T * shared.segment_sd))
    else:
        ties.append(tie(means))
    stacked = [pt.concatenate(parts) for parts in zip(*ties, strict=True)]
    return _Precision(graded, across, own, (stacked[0], stacked[1]) if ties else None)


def _units(scope: Scope, name: str, dims: Dims, latent: str) -> Tensor:
    shape = scope.design.shape_of(dims)
    if np.prod(shape) > _MOST_WHITENED:
        return scope.latent(latent, shape)
    return scope.coordinates(scope.design.entry_names(name, dims)).reshape(shape)


def _dense(scope: Scope, precision: Tensor, shift: Tensor, names: list[str]) -> Tensor:
    if not (size := len(names)):
        return pt.zeros(0)
    standard, log_jacobian, *_ = standardised(
        precision.reshape((1, size, size)),
        shift.reshape((1, size)),
        scope.coordinates(names).reshape((1, size)),
    )
    scope.add_jacobian(log_jacobian)
    return standard[0]


def _with_factor_means(
    scope: Scope, shared: _SharedEffects, precision: _Precision, shift: Tensor, own_shift: Tensor
) -> tuple[Tensor, Tensor]:
    """For many segments and a factor for each grade, at a cost that is linear in the segments.

    Each tie gets a helper variable, given which the segments' effects are independent. The helpers
    have a normal density of their own given the effects, so the posterior of the rest is unchanged.
    """
    assert precision.ties is not None
    (graded_tie, segment_tie), own, size = precision.ties, precision.own, len(shared.names)
    count = graded_tie.type.shape[0]
    rows = [precision.graded, graded_tie.T], [graded_tie, np.eye(count)]
    graded = pt.concatenate([pt.concatenate(row, axis=1) for row in rows])
    across = pt.concatenate([precision.across, segment_tie.T], axis=1)
    standard = _dense(
        scope,
        graded - pt.dot(across.T / own, across),
        pt.concatenate([shift, np.zeros(count)]) - pt.dot(own_shift / own, across),
        [*shared.names, *(f"factor_mean[{i}]" for i in range(count))],
    )
    unit = _units(scope, "segment_effect", ("segment",), "segment_unit")
    segments = (own_shift - pt.dot(across, standard)) / own + unit / pt.sqrt(own)
    helpers = standard[size:] + pt.dot(graded_tie, standard[:size]) + pt.dot(segment_tie, segments)
    scope.add_jacobian(-(pt.log(own).sum() + (helpers**2).sum()) / 2)
    return standard[:size], segments


def _standard_effects(
    scope: Scope, shared: _SharedEffects, precision: _Precision, pull: Tensor
) -> tuple[Tensor, Tensor | None]:
    """Those along the grades, and the segments'. ``pull`` is the weighted residual."""
    graded, across, own, ties = precision.graded, precision.across, precision.own, precision.ties
    shift, own_shift = shared.along_grades(pull.sum(axis=0)), shared.over_segments(pull)
    has_many_ties = ties is not None and ties[1].type.shape[0] > 1  # a factor for each grade
    if has_many_ties and shared.has_segments and scope.design.buckets[0] > _MOST_WHITENED:
        return _with_factor_means(scope, shared, precision, shift, own_shift)
    if ties is not None:
        graded = graded - pt.dot(ties[0].T, ties[0])
    if not shared.has_segments:
        return _dense(scope, graded, shift, shared.names), None
    if ties is not None:
        across = across - pt.dot(ties[1].T, ties[0])
    if ties is not None and has_many_ties:
        block = own * np.eye(scope.design.buckets[0]) - pt.dot(ties[1].T, ties[1])
        rows = [pt.concatenate(row, axis=1) for row in ([graded, across.T], [across, block])]
        names = shared.names + scope.design.entry_names("segment_effect", ("segment",))
        both = _dense(scope, pt.concatenate(rows), pt.concatenate([shift, own_shift]), names)
        return both[: len(shared.names)], both[len(shared.names) :]

    # Scaled by ``root``, the segments' covariance is the identity plus the square of ``along``.
    root = 1 / pt.sqrt(own)
    across, own_shift = across * root[:, None], own_shift * root
    along = 0 * root if ties is None else ties[1][0] * root
    length = 1 / pt.sqrt(1 - (along * along).sum())
    along = along * length
    link = pt.dot(along, across)
    graded = graded - pt.dot(across.T, across) - link[:, None] * link
    shift = shift - pt.dot(own_shift, across) - link * (along * own_shift).sum()
    standard = _dense(scope, graded, shift, shared.names)
    unit = _units(scope, "segment_effect", ("segment",), "segment_unit")
    rest = own_shift - pt.dot(across, standard)
    scope.add_jacobian(pt.log(length) + pt.log(root).sum())
    return standard, root * (rest + unit + along * (along * (rest + unit / (1 + length))).sum())


def _variances_of_factor_means(scope: Scope) -> tuple[Tensor, Tensor | None]:
    """Of what is each factor's own in its mean over the periods, and of what linked ones share."""
    linked, count = scope.part(factors), scope.design.n_factors
    variance = scope.part(dynamics).variance_of_mean * (1 - linked.explained.variance)
    if linked.linkage is None:
        return variance, None
    mean_correlation = (linked.linkage.total - count) / (count * (count - 1))
    share = 0.98 * pt.softplus(20 * mean_correlation) / 20
    return variance * (1 - share), variance.mean() * share


def multilevel_thresholds(scope: Scope) -> None:
    design, dims = scope.design, scope.design.bucket_dims
    shared, loading = _SharedEffects(scope), pt.sqrt(scope.part(rough_rho))
    observed, weight = observed_thresholds(scope)
    weight = weight * scope.given("threshold", dims).free.reshape(design.buckets)
    own_precision = 1 + shared.bucket_sd**2 * weight
    weight, residual = weight / own_precision, observed - shared.offset
    own_variance, global_variance = _variances_of_factor_means(scope)

    def by_factor(values: Tensor) -> Tensor:
        return design.grouped(values).sum(axis=1)

    def less_factor_means(values: Tensor) -> Tensor:
        means = by_factor(weight * loading * values) / factor_precision
        return values - loading * design.per_factor(means)

    factor_precision = by_factor(weight * loading**2) + 1 / own_variance
    if global_variance is not None:
        direction = weight * less_factor_means(loading)
        global_precision = (direction * loading).sum() + 1 / global_variance

    def unexplained(values: Tensor) -> Tensor:
        """What the factors' means leave of a residual, weighted by its precision."""
        if global_variance is not None:
            values = values - loading * (direction * values).sum() / global_precision
        return weight * less_factor_means(values)

    if shared.names or shared.has_segments:
        own_means = weight * loading / design.per_factor(pt.sqrt(factor_precision))
        common = None if global_variance is None else direction / pt.sqrt(global_precision)
        precision = _precision(design, shared, weight, own_means, common)
        effects = _standard_effects(scope, shared, precision, unexplained(residual))
        residual = residual - shared.place(scope, *effects)

    # The buckets' covariance is diagonal plus one direction for each factor: its root is explicit.
    name = variable_name(scope)
    unit = _units(scope, name, dims, "threshold_unit").reshape(design.buckets)
    along = shared.bucket_sd * weight * loading
    along = along * pt.sqrt(own_precision / design.per_factor(factor_precision))
    length = pt.sqrt(1 + by_factor(along * along))
    unit = unit + along * design.per_factor(by_factor(along * unit) / (1 + length))
    scope.add_jacobian(pt.log(length).sum() - pt.log(own_precision).sum() / 2)
    mean = shared.bucket_sd * unexplained(residual)
    scope.standardised[name] = mean + unit / pt.sqrt(own_precision)
