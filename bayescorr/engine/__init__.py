"""All that only makes a fit fast. Nothing here can change a posterior.

The rest of the package imports these names, and none of the modules behind them.
"""

from bayescorr.engine.adapting import Density, Target
from bayescorr.engine.batched import Batched
from bayescorr.engine.geometry.extension import Extend, Extension
from bayescorr.engine.geometry.graph import build_graph, integration_for
from bayescorr.engine.optimise import Objective, Peak, curvature_at, maximise
from bayescorr.engine.problem import Problem
from bayescorr.engine.rewriting import Example, frozen_data, rewritten
from bayescorr.engine.samplers import run_nuts
from bayescorr.engine.settings import SAMPLERS, Settings
from bayescorr.engine.tape.recorder import Tape
from bayescorr.engine.tape.routine import Routine
from bayescorr.engine.whitening import whitened

__all__ = [
    "SAMPLERS",
    "Batched",
    "Density",
    "Example",
    "Extend",
    "Extension",
    "Objective",
    "Peak",
    "Problem",
    "Routine",
    "Settings",
    "Tape",
    "Target",
    "build_graph",
    "curvature_at",
    "frozen_data",
    "integration_for",
    "maximise",
    "rewritten",
    "run_nuts",
    "whitened",
]
