"""The intercept at which a non-normal model has a given long-run default probability."""

import math

import numpy as np

from bayescorr.numerics.densities import SCALE
from bayescorr.numerics.grid import inner
from bayescorr.numerics.jit import Array, kernel
from bayescorr.numerics.mixture import expect_scores, integrate
from bayescorr.numerics.special import log_cdf_and_hazard


@kernel("(r),(r),(r),(o)->(r),(r),(r),(r)")
def matching_intercept(
    probit: Array,
    slope: Array,
    shape: Array,
    law: Array,
    intercept: Array,
    d_probit: Array,
    d_slope: Array,
    d_shape: Array,
) -> None:
    """Solve ``E Phi(intercept - slope * x) = Phi(probit)``, with the solution's derivatives.

    Under the law `SCALE` the equation is ``E Phi(intercept * x) = Phi(probit)``.
    """
    code = int(law[0])
    cuts, tilt, by_cuts, by_tilt = np.zeros((1, 1)), np.zeros(1), np.zeros((1, 1)), np.zeros(1)
    counts = np.zeros((2, 1))
    cells = cuts, tilt, counts, np.zeros(1)
    for r in range(len(probit)):
        # Match the smaller of the two probabilities, whose logarithm is the better conditioned.
        side = 1.0 if probit[r] < 0 else -1.0
        counts[0, 0], counts[1, 0] = (1 + side) / 2, (1 - side) / 2
        target, hazard = log_cdf_and_hazard(side * probit[r])
        root = probit[r] * math.sqrt(1 + slope[r] ** 2)
        intercept[r] = math.nan
        for _ in range(200):
            cuts[0, 0], tilt[0] = (0.0, -root) if code == SCALE else (root, slope[r])
            value, nodes, score, _start, _step = integrate(cells, code, shape[r], 0.0)
            expect_scores(nodes[1], nodes[0], score, by_cuts, by_tilt)
            rate = -by_tilt[0] if code == SCALE else by_cuts[0, 0]
            root -= (value - target) / rate
            d_probit[r] = side * hazard / rate
            d_slope[r] = 0.0 if code == SCALE else -by_tilt[0] / rate
            d_shape[r] = -inner(nodes[1], nodes[2]) / rate
            if abs(value - target) < 1e-6:
                intercept[r] = root
                break
