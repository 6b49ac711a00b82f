"""From a posterior to a decision: averages, calibration, validation, capital and forecasts."""

from bayescorr.risk.averages import long_run_average
from bayescorr.risk.backtest import backtest
from bayescorr.risk.basel import irb_capital, regulatory_correlation
from bayescorr.risk.capital import capital
from bayescorr.risk.cyclicality import cyclicality
from bayescorr.risk.forecasts import Forecast, forecast
from bayescorr.risk.losses import Loss, loss
from bayescorr.risk.master_scale import master_scale
from bayescorr.risk.validation import validate

__all__ = [
    "Forecast",
    "Loss",
    "backtest",
    "capital",
    "cyclicality",
    "forecast",
    "irb_capital",
    "long_run_average",
    "loss",
    "master_scale",
    "regulatory_correlation",
    "validate",
]
