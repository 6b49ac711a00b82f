"""The default thresholds (Gordy and Heitfield 2002, eq. 6), over the dims of the buckets."""

import numpy as np
import pytensor.tensor as pt

from bayescorr.distributions.ops import Tensor
from bayescorr.errors import ModelError
from bayescorr.model.builder import Builder
from bayescorr.spec.design import Design


def standard_ranks(count: int) -> np.ndarray:
    """Evenly spaced, with mean zero and standard deviation one."""
    ranks = np.arange(count) - (count - 1) / 2
    return ranks / (ranks.std() or 1)


def scale_terms(design: Design) -> dict[str, np.ndarray]:
    """Each coefficient of the curve along the rating scale, with what it multiplies by grade."""
    rank = standard_ranks(grades := design.buckets[1])
    terms = {"threshold_mean": rank**0, "threshold_slope": rank, "threshold_curvature": rank**2 - 1}
    return dict(list(terms.items())[: 1 + (grades > 1) + (grades > 3)])


def are_pd_probits(design: Design) -> bool:
    """Whether this file's results are probits of PDs, from which the thresholds follow.

    The two are the same numbers under a normal factor without noise.
    """
    model = design.model
    if model.distribution == "normal" and not model.noise:
        return False
    given = {*model.priors, *model.fixed}
    wanted = {"pd", "pd_probit", "migration"} & given or model.loading == "basel"
    if wanted and ("threshold" in given or model.loading in ("linear", "quadratic")):
        raise ModelError(
            "With noise or a non-normal factor, the PD depends on both the threshold and the "
            "loading. So a prior or fixed value for pd, or loading='basel', cannot be combined "
            "with one for threshold, or with a loading that is a curve in the threshold."
        )
    return bool(wanted) or (design.is_lone_series and "threshold" not in given)


def variable_name(model: Builder) -> str:
    """Of the variable that holds every bucket's draw."""
    name = "pd_probit" if are_pd_probits(model.design) else "threshold"
    return name if model.given("threshold", model.design.bucket_dims).free.all() else f"free_{name}"


def curve(model: Builder) -> Tensor:
    """A parabola in the grade's rank; a line for fewer than four grades."""
    return sum(model.parameter(name) * x for name, x in scale_terms(model.design).items())


def grade_sd(model: Builder) -> Tensor:
    """How far each grade may lie from the curve.

    Each has a multiple of the common spread to itself. That gives their effects heavy tails, so
    that many grades on the curve do not drag an odd one onto it.
    """
    spread = model.parameter("grade_spread")
    if not model.design.has_odd_grades:
        return spread
    tails = model.parameter("grade_tails")
    if model.given("grade_tails").fixed.item() == 0:
        return spread
    log_scale = model.normal("log_grade_scale", 0.0, tails, ("grade",), "0, grade_tails")
    return spread * pt.exp(log_scale)


def _grade_sd_in_words(model: Builder) -> str:
    is_scaled = "log_grade_scale" in model.equations
    return "grade_spread * exp(log_grade_scale)" if is_scaled else "grade_spread"


def _grade_levels(model: Builder) -> Tensor:
    """What the segments of a grade have in common."""
    if "grade" not in model.design.coords:
        return model.report("threshold_level", model.parameter("threshold_mean"))
    sd = model.part(grade_sd)
    says = f"the scale's curve, {_grade_sd_in_words(model)}"
    level = model.normal("threshold_level", curve(model), sd, ("grade",), says)
    return model.report("threshold_level", level, ("grade",))


def multilevel(model: Builder) -> Tensor:
    """A curve along the scale, plus an effect of each grade, each segment and each bucket."""
    design, dims = model.design, model.design.bucket_dims
    segments, grades = design.buckets
    if design.model.thresholds == "pooled":
        mean, spread, says = _grade_levels(model), "threshold_spread", "threshold_level"
    elif segments == 1:
        mean, spread, says = curve(model), "grade_spread", "the scale's curve"
    elif grades == 1:
        mean, spread, says = model.parameter("threshold_mean"), "segment_spread", "threshold_mean"
    else:
        level, between = _grade_levels(model), model.parameter("segment_spread")
        effect = model.normal("segment_effect", 0.0, between, ("segment",), "0, segment_spread")
        mean, spread = level + effect[:, None], "threshold_spread"
        says = "threshold_level + segment_effect"
    if spread == "grade_spread":
        sd, spread = model.part(grade_sd), _grade_sd_in_words(model)
    else:
        sd = model.parameter(spread)
    drawn = model.normal(variable_name(model), mean, sd, dims, f"{says}, {spread}")
    return model.unless_fixed("threshold", drawn, dims)


def free(model: Builder) -> Tensor:
    """Each bucket has its own threshold."""
    dims = model.design.bucket_dims
    if model.is_hierarchical("threshold", dims):
        return multilevel(model)
    return model.parameter("threshold", dims)


def pooled(model: Builder) -> Tensor:
    """Each segment's threshold is normal about its grade's."""
    dims = model.design.bucket_dims
    if model.is_hierarchical("threshold", dims):
        return multilevel(model)
    level = model.report("threshold_level", model.parameter("threshold_level", dims[1:]), dims[1:])
    spread, says = model.parameter("threshold_spread"), "threshold_level, threshold_spread"
    return model.normal(variable_name(model), level, spread, dims, says)


def step_terms(design: Design) -> tuple[np.ndarray, float]:
    """What predicts the log of each step down the scale, and an offset: a whole range of 2."""
    steps = design.buckets[1] - 1
    return np.column_stack([np.ones(steps), standard_ranks(steps)]), float(np.log(2 / (steps + 1)))


def _from_steps(model: Builder) -> Tensor:
    """From the worst grade up, by log-normal steps that may widen or narrow along the scale."""
    design = model.design
    (segments, grades), (terms, usual) = design.buckets, step_terms(design)
    mean = pt.dot(terms, model.parameter("step_coefficient", ("step_term",))) + usual
    spread, worst = model.parameter("step_spread"), model.parameter("worst_threshold")
    says = "a line in the grade's rank, step_spread"
    if segments > 1:
        mean = model.normal("grade_log_step", mean, spread, ("step",), says)
        between, says = model.parameter("segment_spread"), "grade_log_step, step_spread"
        effect = model.normal("segment_effect", 0.0, between, ("segment",), "0, segment_spread")
        worst = worst + effect[:, None]
    log_step = model.normal("log_step", mean, spread, (*design.bucket_dims[:-1], "step"), says)
    steps = pt.exp(log_step).reshape((segments, grades - 1))
    return worst - pt.dot(steps, np.tri(grades - 1, grades))


def ordered(model: Builder) -> Tensor:
    """Thresholds rise down the scale."""
    design, dims = model.design, model.design.bucket_dims
    given = model.given("threshold", dims)
    in_order = (np.diff(given.fixed.reshape(design.buckets)) >= 0).all()
    if in_order and (design.buckets[1] == 1 or not given.free.any()):
        return free(model)
    if not given.free.all() or not given.unbounded:
        raise ModelError(
            "thresholds='ordered' takes a prior without bounds, or fixed values that cover every "
            "grade and rise down the scale. Otherwise use thresholds='free'."
        )
    if model.is_hierarchical("threshold", dims):
        return _from_steps(model)
    threshold = model.parameter("threshold", dims)
    model.keep(variable_name(model), threshold, dims)
    model.restrict("order", threshold[..., 1:] - threshold[..., :-1])
    return threshold
