import numpy as np
import pytest
from matplotlib.figure import Figure

import bayescorr as bc
from tests import panels


@pytest.fixture(scope="module")
def fit():
    rows = panels.counts().to_frame().replace("B", "$B_")  # not to be taken for mathematics
    return bc.fit(bc.read(rows[rows["period"] < 2012], grade_order=["A", "$B_", "C"]), seed=1)


def drawn(plot, *arguments, **options):
    ax = plot(*arguments, ax=Figure().subplots(), **options)
    ax.figure.draw_without_rendering()
    return {line.get_label(): line for line in ax.lines}


def test_a_scale_and_a_backtest_show_their_tables(fit):
    scale = bc.risk.master_scale(fit, [0.01, 0.02, 0.1])
    lines = drawn(bc.plots.master_scale, scale)
    np.testing.assert_allclose(lines["best estimate"].get_xdata(), scale["best_estimate"])
    later = (
        panels.counts().sel(period=2012).to_frame().replace("B", "$B_").assign(defaults=[0, 9, 30])
    )
    table = bc.risk.backtest(fit, bc.read(later, grade_order=["A", "$B_", "C"]), scale)
    observed = drawn(bc.plots.backtest, table)["observed"]
    np.testing.assert_allclose(
        observed.get_xdata(), [observed.axes.get_xlim()[0], 0.03, 0.1, 39 / 900]
    )


def test_cyclicality_and_a_forecast_show_their_curves(fit):
    rates = drawn(bc.plots.cyclicality, fit)["default rate"].get_ydata()
    np.testing.assert_allclose(
        rates, fit.panel.to_frame().groupby("period")["defaults"].sum() / 900
    )
    ahead = bc.risk.forecast(fit, 3, scenarios={"$up": 1.0, "down": -2.0}, weights=[0.5, 0.5])
    assert len(drawn(bc.plots.forecast, ahead)) == 3
    expected = drawn(bc.plots.forecast, ahead, bucket="$B_")["expected"].get_ydata()
    np.testing.assert_allclose(expected, ahead.table.xs("$B_", level=1)["cumulative"])
