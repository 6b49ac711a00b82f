"""A residual for each bucket and period, beside the factor (Kupiec 2009, eq. 8)."""

import pytensor.tensor as pt

from bayescorr.distributions.ops import Tensor
from bayescorr.model.builder import Builder


def noise(model: Builder) -> Tensor | None:
    """Its standard deviation over ``[segment, grade]``; by default log-normal about one level."""
    dims = model.design.bucket_dims
    if not model.design.model.noise:
        return None
    if not model.is_hierarchical("noise", dims):
        return model.on_grid(model.parameter("noise", dims), dims)
    level, spread = model.parameter("noise_level"), model.parameter("noise_spread")
    drawn = model.normal("log_noise", pt.log(level), spread, dims, "log noise_level, noise_spread")
    sd = model.report("noise", model.unless_fixed("noise", pt.exp(drawn), dims), dims)
    return model.on_grid(sd, dims)
