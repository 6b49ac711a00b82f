import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayescorr.engine.tape.routine import Routine

MASK = np.array([[0.0, 1.0, 2.0], [1.0, 0.0, -1.0]])
STEPS = [
    lambda x: x * MASK + x[::-1],
    lambda x: pt.switch(x > 0.1, pt.log1p(x**2), pt.expm1(-abs(x))),
    lambda x: pt.switch(MASK, pt.sigmoid(x), 1.0) / (2 + pt.softplus(x)),
    lambda x: pt.dot(pt.arctan(x), pt.dot(x.T, x) / 9),
    lambda x: x[:, [2, 0, 0]] - x.sum(axis=0),
    lambda x: pt.set_subtensor(x[0, 1:], x.min()) + pt.maximum(x, 0.2),
    lambda x: pt.concatenate([x[:, :1], pt.erfc(x[:, 1:])], axis=1),
    lambda x: pt.gammaln(1 + pt.sqrt(1 + x * x)).reshape((3, 2)).T,
    lambda x: pt.tan(pt.sigmoid(x)) ** np.array([1.0, 2.0, 3.0]) - x.mean(),
]


@given(st.lists(st.sampled_from(STEPS), min_size=1, max_size=4), st.integers(0, 99))
def test_a_tape_gives_what_pytensor_gives(steps, seed):
    x = y = pt.tensor(shape=(2, 3))
    for step in steps:
        y = step(y)
    outputs = {"value": y, "gradient": pt.grad((y * (MASK + 0.5)).sum(), x)}
    point = np.random.default_rng(seed).normal(size=(2, 3))
    expected = pytensor.function(
        [x], list(outputs.values()), mode=pytensor.compile.mode.Mode("py", None)
    )(point)
    found = Routine([x], outputs).lower([(2, 3)], {})(point.ravel())
    for ours, theirs in zip(found.values(), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-10)


def test_data_is_swapped_without_touching_the_graph_and_rows_are_independent():
    x, scale = pt.tensor(shape=(2,)), pytensor.shared(np.zeros(2), name="scale")
    routine, rows = (
        Routine([x], {"y": pt.exp(x) * scale}),
        np.random.default_rng(0).normal(size=(3, 400, 2)),
    )
    for values in ([0.0, 1.0], [2.0, 3.0]):
        np.testing.assert_allclose(
            routine.lower([(2,)], {"scale": np.array(values)})(rows)["y"], np.exp(rows) * values
        )


def test_an_unknown_op_is_named():
    x = pt.tensor(shape=(2,))
    with pytest.raises(NotImplementedError, match="no rule for"):
        Routine([x], {"y": pt.sinh(x)}).lower([(2,)], {})


@pytest.mark.parametrize(
    "step",
    [
        lambda x: x.astype("int64"),
        lambda x: x.astype("bool"),
        lambda x: pt.concatenate([x.astype("float32")] * 2),
        lambda x: pt.concatenate([x > 0, x < 0]),
        lambda x: x[(x > 0).sum()],
    ],
)
def test_what_a_tape_would_get_wrong_is_refused(step):
    x = pt.tensor(shape=(2,))
    with pytest.raises(NotImplementedError, match="no rule for"):
        Routine([x], {"y": step(x)}).lower([(2,)], {})


def test_an_undefined_value_survives_an_extreme():
    x = pt.tensor(shape=(2,))
    outputs = {"a": pt.maximum(0.0, x[1]), "b": pt.minimum(x[0], x[1]), "c": x.max()}
    assert np.isnan(
        [*Routine([x], outputs).lower([(2,)], {})(np.array([2.0, np.nan])).values()]
    ).all()


def test_a_recording_given_other_data_is_the_tape_that_they_would_record():
    x, weights, mixing = pt.tensor(shape=(3,)), pt.vector("weights"), pt.matrix("mixing")
    first = pt.argmax(weights)
    outputs = {"y": pt.dot(mixing.T, x * pt.sqrt(weights)) + x[first] + weights.sum()}
    kept, rng, point = Routine([x], outputs), np.random.default_rng(1), np.array([[0.3, -1, 2]])
    for values in ([1.0, 2, 3], [0.0, 5, 7], [1.0, 1, 1], [9.0, 2, 3], [2.0, 3, 4], [0.0, 0, 0]):
        data = {"weights": np.array(values), "mixing": rng.normal(size=(3, 3))}
        expected = data["mixing"].T @ (point[0] * np.sqrt(values)) + point[0, np.argmax(values)]
        found = kept.lower([(3,)], data)(point)["y"]
        np.testing.assert_allclose(found[0], expected + sum(values))
        assert (found == Routine([x], outputs).lower([(3,)], data)(point)["y"]).all()
    assert len(kept._recordings) == 4
