import pandas as pd
import pytest
from distributed import Client

import bayescorr as bc
from bayescorr.studies import candidates
from tests import panels


def simulated(choices, seed=2, **truth):
    truth = {"pd": panels.PDS, "rho": 0.12} | truth
    return bc.simulate(bc.Model(**choices), truth, periods=25, obligors=1000, seed=seed)


def test_the_plain_model_is_kept_and_a_failure_is_reported(monkeypatch):
    def fit(panel, model, **options):
        if model.factors == "nested":
            raise MemoryError("none left")
        return bc.fit(panel, model, **options)

    monkeypatch.setattr(candidates, "fit", fit)
    found = bc.search(simulated({}, seed=3), seed=1)
    assert found.best is found.fits["plain"]
    assert found.table.loc["nested factors", "decision"] == "failed: MemoryError: none left"
    assert "'nested factors' could not be judged" in found.verdict
    row = found.table.loc["plain"]
    assert row["elpd"] == pytest.approx(bc.loo(found.best).elpd)
    assert row["pd"] == pytest.approx(found.best.summary("pd")["mean"].mean())
    capital = bc.risk.capital(found.best, maturity=1, annual=True)
    assert row["capital"] == pytest.approx(
        (capital["estimated"] + capital["parameter_add_on"]).mean()
    )


@pytest.mark.parametrize(
    ("choices", "truth", "expected"),
    [
        ({"dynamics": "ar1"}, {"phi": 0.8, "seed": 3}, {"dynamics": "ar1"}),
        ({"loading": "free"}, {"rho": [0.3, 0.12, 0.04]}, {"loading": "pooled"}),
        pytest.param({"factors": "independent"}, {}, {"factors": "nested"}, marks=pytest.mark.slow),
    ],
)
def test_a_strong_effect_is_found(choices, truth, expected):
    found = bc.search(simulated(choices, **truth), fixed={"distribution": "normal"}, seed=1)
    assert found.best.model == bc.Model(**expected)
    assert "Adding" in found.verdict


def test_fixed_choices_stay_and_what_none_reproduces_is_said():
    panel = simulated({"dynamics": "ar1"}, seed=5, phi=0.9)
    held = {"dynamics": "iid", "factors": "single", "distribution": "normal"}
    found = bc.search(panel, fixed=held, seed=1)
    assert list(found.table.index) == ["plain", "pooled loadings"]
    assert "No candidate reproduces the autocorrelation" in found.verdict
    with Client(
        processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None
    ) as client:
        remote = bc.search(panel, fixed=held, seed=1, client=client)
    pd.testing.assert_frame_equal(remote.table, found.table)
    with pytest.raises(ValueError, match="max_candidates"):
        bc.search(panel, max_candidates=0)
