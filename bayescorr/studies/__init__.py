"""Many fits: Monte Carlo comparisons, calibration, rolling windows and shifted cohorts.

Every study takes ``seed``, and the same options on how to run:

``workers``
    Local processes, by default one for each core; 1 stays in this process.
``client``
    A Dask client or a scheduler's address, to run there instead.
``checkpoint``
    A file that keeps each finished replication. Run the same call again to resume.
``progress``
    Whether to show a bar; by default, in a terminal or a notebook.

Results depend on the seed alone.
"""

from bayescorr.studies.calibration import calibrate
from bayescorr.studies.estimators import MLE, LongRunPD, Moments, Posterior
from bayescorr.studies.monte_carlo import Scenario, Study, monte_carlo
from bayescorr.studies.windows import rolling, shifted

__all__ = [
    "MLE",
    "LongRunPD",
    "Moments",
    "Posterior",
    "Scenario",
    "Study",
    "calibrate",
    "monte_carlo",
    "rolling",
    "shifted",
]
