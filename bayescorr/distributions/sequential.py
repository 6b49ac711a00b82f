"""The log probability of a whole series, as one term for each period."""

from typing import Any

import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.math import Sum
from pytensor.tensor.rewriting.basic import register_canonicalize, register_useless

from bayescorr.distributions.ops import Tensor


class Increments(OpFromGraph):
    """From the log probability of each start of a series and of the whole, each period's share."""


def increments(starts: Tensor, whole: Tensor) -> Tensor:
    """``starts`` ends in the periods, and has the log probability of all that precedes each."""
    before, total = starts.type(), whole.type()
    after = pt.concatenate([before[..., 1:], total[..., None]], axis=-1)
    shares = after - before[..., 0].set(0.0)
    return Increments([before, total], [shares])(starts, whole)


@register_useless
@register_canonicalize
@node_rewriter([Sum])
def telescoped(graph: Any, node: Any) -> list[Tensor] | None:
    """A sampler needs only the sum of the shares, which is the whole and far cheaper."""
    terms = node.inputs[0].owner
    if terms is None or not isinstance(terms.op, Increments) or node.outputs[0].ndim:
        return None
    return [terms.inputs[1].sum()]
