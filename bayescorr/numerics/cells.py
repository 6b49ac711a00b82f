"""The log-likelihood of one bucket in one period, given its factor.

Every kind of panel reduces to the same *cell*. Increasing probits ``eta[0], eta[1], ...`` cut a
standard normal into states, default first, and ``counts`` says how many fell in each. Two states
make a binomial. A ``gaussian`` cell instead observes the normal itself, at ``eta[0]``, as an
uncensored rate does. Constants that do not involve ``eta`` are left to the caller.
"""

from bayescorr.numerics.jit import Array, compiled, kernel
from bayescorr.numerics.special import PEAK_DENSITY, exp_negative, log_positive, scaled_tail


@compiled
def _two_states(
    eta: Array, below: Array, above: Array, gaussian: Array, value: Array, score: Array
) -> None:
    # Three short loops overlap their iterations in the processor; one long one cannot.
    for i in range(len(eta)):
        value[i] = exp_negative(-0.5 * eta[i] * eta[i])
    for i in range(len(eta)):
        score[i] = scaled_tail(abs(eta[i]))
    for i in range(len(eta)):
        x, bell, tail = eta[i], value[i], score[i]
        log_bell = -0.5 * x * x
        bulk = 1 - bell * tail
        # Arithmetic, not a choice between the arrays, which would compile to slow gathers.
        rare = above[i] + (below[i] - above[i]) * (x < 0)
        common = below[i] + above[i] - rare
        value[i] = (
            (rare + gaussian[i]) * log_bell
            + rare * log_positive(tail)
            + common * log_positive(bulk)
        )
        inward = PEAK_DENSITY * (rare * bulk - common * bell * tail) / (tail * bulk)
        score[i] = (inward if x < 0 else -inward) - gaussian[i] * x


@compiled
def _outer_state(eta: Array, side: float, count: Array, value: Array, score: Array) -> None:
    """Add the lowest state (``side`` 1) or the highest (``side`` -1)."""
    for i in range(len(eta)):
        x = side * eta[i]
        log_bell = -0.5 * x * x
        bell, tail = exp_negative(log_bell), scaled_tail(abs(x))
        mass = tail if x < 0 else 1 - bell * tail
        value[i] += count[i] * (log_positive(mass) + log_bell * (x < 0))  # NaN stays NaN
        score[i] += side * count[i] * PEAK_DENSITY * (1.0 if x < 0 else bell) / mass


@compiled
def _inner_state(
    lower: Array, upper: Array, count: Array, value: Array, d_lower: Array, d_upper: Array
) -> None:
    for i in range(len(lower)):
        a, b = lower[i], upper[i]
        # Both cuts in one tail: factor out the nearer one's density, so that nothing underflows.
        one_tail = a * b > 0
        log_unit = -0.5 * min(a * a, b * b) if one_tail else 0 * (a + b)
        bell_a = exp_negative(min(-0.5 * a * a - log_unit, 0.0))
        bell_b = exp_negative(min(-0.5 * b * b - log_unit, 0.0))
        tail_a, tail_b = bell_a * scaled_tail(abs(a)), bell_b * scaled_tail(abs(b))
        mass = max(abs(tail_a - tail_b) if one_tail else 1 - tail_a - tail_b, 1e-290)
        value[i] += count[i] * (log_unit + log_positive(mass))
        weight = count[i] * PEAK_DENSITY / mass
        d_lower[i] -= weight * bell_a
        d_upper[i] += weight * bell_b


@compiled
def evaluate_cells(eta: Array, counts: Array, gaussian: Array, value: Array, score: Array) -> None:
    """Fill ``value[cell]`` and its derivatives ``score[cut, cell]``."""
    cuts = len(eta)
    if cuts == 1:
        _two_states(eta[0], counts[0], counts[1], gaussian, value, score[0])
        return
    value.fill(0.0)
    score.fill(0.0)
    _outer_state(eta[0], 1.0, counts[0], value, score[0])
    _outer_state(eta[cuts - 1], -1.0, counts[cuts], value, score[cuts - 1])
    for j in range(1, cuts):
        _inner_state(eta[j - 1], eta[j], counts[j], value, score[j - 1], score[j])


@compiled
def log_chances(eta: Array, bell: Array, tail: Array, out: Array) -> None:
    """Fill ``out[state, cell]``, without derivatives. ``bell`` and ``tail`` are room to work in."""
    cuts, size = eta.shape
    for c in range(cuts):
        for i in range(size):
            bell[c, i] = exp_negative(-0.5 * eta[c, i] * eta[c, i])
        for i in range(size):
            tail[c, i] = scaled_tail(abs(eta[c, i]))
    for state, c, side in ((0, 0, 1.0), (cuts, cuts - 1, -1.0)):
        for i in range(size):
            x, own = side * eta[c, i], tail[c, i]
            bulk = 1 - bell[c, i] * own
            out[state, i] = log_positive(own if x < 0 else bulk) - 0.5 * x * x * (x < 0)
    for c in range(1, cuts):
        for i in range(size):
            a, b = eta[c - 1, i], eta[c, i]
            between = 1 - bell[c - 1, i] * tail[c - 1, i] - bell[c, i] * tail[c, i]
            ratio = exp_negative(-0.5 * abs(a * a - b * b))
            lower, upper = tail[c - 1, i], tail[c, i]
            beyond = lower - ratio * upper if a > 0 else upper - ratio * lower
            mass = max(beyond if a * b > 0 else between, 1e-290)
            out[c, i] = log_positive(mass) - 0.5 * min(a * a, b * b) * (a * b > 0)


@kernel("(c,n),(s,n),(n)->(n),(c,n)")
def cell_terms(eta: Array, counts: Array, gaussian: Array, value: Array, score: Array) -> None:
    """Each cell's log-likelihood and its derivatives."""
    evaluate_cells(eta, counts, gaussian, value, score)
