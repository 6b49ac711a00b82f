"""``thresholds="smooth"``: one calibration curve along the scale, shifted for each segment."""

from bayescorr.distributions.ops import Tensor
from bayescorr.errors import ModelError
from bayescorr.model.builder import Builder
from bayescorr.model.thresholds import curve


def thresholds(model: Builder) -> Tensor:
    """The thresholds lie on a parabola in the grade's rank, so no grade has a say of its own."""
    segments, grades = model.design.buckets
    if grades < 3:
        raise ModelError("thresholds='smooth' needs at least three grades to draw a curve through.")
    if segments == 1:
        return curve(model)
    spread = model.parameter("segment_spread")
    effect = model.normal("segment_effect", 0.0, spread, ("segment",), "0, segment_spread")
    return curve(model) + effect[:, None]
