import numpy as np
import pymc as pm
import pytest

import bayescorr as bc
from tests import panels
from tests.generative.test_density import PYTHON


@pytest.mark.parametrize(
    ("segments", "choices"),
    [
        (None, {}),
        (None, {"dynamics": "ar1"}),
        (None, {"distribution": "t"}),
        (("x", "y"), {"factors": "nested"}),
        (("x", "y"), {"factors": "correlated", "dynamics": "ar1"}),
    ],
    ids=str,
)
def test_set_data_gives_other_periods(segments, choices):
    panel = panels.counts(5, segments=segments)
    with bc.to_pymc(panel, bc.Model(**choices)) as model:
        obligors = np.full((3, *model["obligors"].get_value().shape[1:]), 7)
        pm.set_data({"obligors": obligors}, coords={"period": [2030, 2031, 2032]})
    drawn = pm.draw(model["defaults"], 20, random_seed=1, mode=PYTHON)
    assert drawn.shape == (20, *obligors.shape)
    assert 0 < drawn.max() <= 7


def test_predictions_for_new_periods_have_the_fits_pd():
    panel = panels.counts(8)
    fit = bc.fit(panel, seed=1)
    assert "obligors" in fit.idata["constant_data"]
    with bc.to_pymc(panel):
        obligors = np.full((2, len(panel.grades)), 1000)
        new = {"obligors": obligors, "observed_defaults": 0 * obligors}
        pm.set_data(new, coords={"period": [1, 2]})
        ahead = pm.sample_posterior_predictive(
            fit.idata["posterior"].to_dataset().drop_dims("period").isel(chain=[0]),
            predictions=True,
            random_seed=1,
            progressbar=False,
            compile_kwargs={"mode": PYTHON},
        )
    rates = ahead.predictions["defaults"].mean(["chain", "draw", "period"]) / 1000
    assert rates.values == pytest.approx(fit.summary("pd")["mean"].values, rel=0.15)
