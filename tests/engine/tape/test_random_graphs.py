"""Whatever graph a tape accepts, it computes as PyTensor does."""

from contextlib import suppress

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

from bayescorr.engine.tape.routine import Routine

SHAPE = (2, 3, 3)
WHOLE = np.arange(-4, 5).reshape(3, 3)
DTYPES = ["bool", "int8", "uint8", "int64", "float32", "float64"]
ONE_INPUT = [
    lambda a: a > 0.2,
    lambda a: a * np.int8(100),
    lambda a: np.int8(1) - a,
    lambda a: a * pt.reciprocal(2) + pt.gammaln(pt.constant(np.int8(20))),
    lambda a: a * (WHOLE > 0),
    lambda a: pt.exp(pt.arctan(a)),
    lambda a: pt.sqr(a),
    lambda a: pt.clip(a, WHOLE / 4, 0.5),
    lambda a: a.sum(axis=-1, keepdims=True) * np.ones(SHAPE, "bool"),
    lambda a: pt.broadcast_to(a.max(axis=0), SHAPE),
    lambda a: a[::-1, [2, 0, 0]],
    lambda a: a.transpose(0, 2, 1),
    lambda a: WHOLE @ a,
    lambda a: pt.broadcast_to(pt.matvec(WHOLE / 3, a[0, 0]), SHAPE),
    *(lambda a, dtype=dtype: a.astype(dtype) for dtype in DTYPES),
]
TWO_INPUTS = [
    lambda a, b: a + b,
    lambda a, b: a * b,
    lambda a, b: a / (1.5 + b * b),
    lambda a, b: pt.maximum(a, b),
    lambda a, b: pt.switch(a > 0, b, 2),
    lambda a, b: (a > 0) & ~(b > 0) | pt.eq(a > 0, b > 1),
    lambda a, b: a @ b,
    lambda a, b: a[:1] @ b,
    lambda a, b: pt.broadcast_to(a[0] @ b[1].T, SHAPE),
    lambda a, b: pt.matvec(a, b[0, 0])[:, None] * b,
    lambda a, b: pt.vecmat(a[:, 0], b)[..., None] + a,
    lambda a, b: pt.concatenate([a[:1], b[1:]]),
    lambda a, b: pt.inc_subtensor(a[[0, 0, 1]], b[0].astype(a.dtype)),
    lambda a, b: pt.inc_subtensor(
        a[[0, 0], [1, 1]], b[0, 0].astype(a.dtype), ignore_duplicates=True
    ),
    lambda a, b: pt.set_subtensor(a[:, 1:], b[:, :1].astype(a.dtype)),
]
STEP = st.tuples(st.sampled_from(ONE_INPUT + TWO_INPUTS), st.integers(1, 3), st.integers(1, 5))


def by_pytensor(x, outputs, point):
    mode = pytensor.compile.mode.Mode("py", None)
    return pytensor.function([x], list(outputs.values()), mode=mode, on_unused_input="ignore")(
        point
    )


def assert_same(x, outputs, point):
    found = Routine([x], outputs).lower([point.shape], {})(point.ravel())
    with np.errstate(all="ignore"):
        expected = by_pytensor(x, outputs, point)
    for ours, theirs in zip(found.values(), expected, strict=True):
        assert ours.shape == theirs.shape
        np.testing.assert_allclose(ours, theirs.astype(float), rtol=1e-9, atol=1e-9)


@settings(max_examples=300)
@given(st.lists(STEP, min_size=1, max_size=5), st.integers(0, 99))
def test_a_tape_refuses_a_graph_or_gives_its_value_and_gradient(steps, seed):
    x = pt.tensor(shape=SHAPE)
    made = [x > 0, x]
    for step, *back in steps:
        inputs = [made[-min(n, len(made))] for n in back]
        made.append(step(*inputs[: 1 + (step in TWO_INPUTS)]))
    outputs = {"value": made[-1]}
    with suppress(TypeError):  # PyTensor has no gradient of a product of booleans
        total = (made[-1] * (WHOLE + 0.5)).sum()
        outputs["gradient"] = pt.grad(total, x, disconnected_inputs="ignore")
    try:
        assert_same(x, outputs, np.random.default_rng(seed).normal(size=SHAPE))
    except NotImplementedError:
        event("refused")


@pytest.mark.parametrize(
    "step",
    [
        lambda x: pt.matvec(WHOLE / 3, x[0, 0]),
        lambda x: pt.matvec(x, x[1, 2]),
        lambda x: x @ x[:1],
        lambda x: x * pt.reciprocal(2),
        lambda x: pm.logp(pm.Gamma.dist(20, 100), pt.exp(x)),
        lambda x: (1 - (x > 0)) * x + (x > 0).sum(),
    ],
)
def test_these_run_on_a_tape_however_often_they_are_met(step):
    for _ in range(2):
        x = pt.tensor(shape=SHAPE)
        outputs = {"value": (value := step(x)), "gradient": pt.grad((value * value).sum(), x)}
        assert_same(x, outputs, np.random.default_rng(0).normal(size=SHAPE))


def test_a_users_op_is_not_taken_for_pytensors_of_the_same_name():
    class Sum(pytensor.graph.op.Op):
        itypes = otypes = (pt.TensorType("float64", (2,)),)
        axis, acc_dtype = None, "float64"

        def perform(self, node, inputs, outputs):
            outputs[0][0] = inputs[0].cumsum()

    x = pt.tensor(shape=(2,))
    with pytest.raises(NotImplementedError, match="no rule for"):
        Routine([x], {"y": Sum()(x)}).lower([(2,)], {})
