"""Tapes of log densities that are no model's."""

import pytensor.tensor as pt

from bayescorr.engine.tape.routine import Routine


def tape_of(log_density, size):
    x = pt.tensor(shape=(size,))
    value = log_density(x).sum()
    return Routine([x], {"value": value, "gradient": pt.grad(value, x)}).lower([(size,)], {})
