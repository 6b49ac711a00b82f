"""nutpie's NUTS on a tape."""

from dataclasses import dataclass

import numpy as np
import nutpie
import xarray as xr

from bayescorr.compat import group_of, nutpie_model
from bayescorr.execution.tape import Tape, available_cores
from bayescorr.numerics import interpreter

_STATISTICS = ("diverging", "energy", "depth", "maxdepth_reached", "n_steps", "step_size", "logp")


@dataclass(frozen=True)
class Settings:
    draws: int
    tune: int
    chains: int
    target_accept: float
    progress: bool = False


def run_nuts(tape: Tape, settings: Settings, seed: int) -> tuple[np.ndarray, xr.Dataset]:
    """Positions over ``[chain, draw, coordinate]``, and the sampler's statistics."""
    size = int(tape.program[interpreter.INPUTS])

    def start(chain_seed: int) -> np.ndarray:
        # Wider than the posterior, so that R-hat can tell when the chains have not met.
        return np.random.default_rng(chain_seed).uniform(-2, 2, size)

    sampler = nutpie.sample(
        nutpie_model(interpreter.sampler_callbacks(), tape.program, size, start),
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=min(settings.chains, available_cores()),
        seed=seed,
        target_accept=settings.target_accept,
        progress_bar=settings.progress,
        save_warmup=False,
        blocking=False,  # when blocking, nutpie answers Ctrl-C by returning a partial trace
    )
    try:
        trace = sampler.wait()
    except BaseException:
        sampler.cancel()
        raise
    statistics = group_of(trace, "sample_stats")[list(_STATISTICS)].drop_attrs()
    return group_of(trace, "posterior")["position"].values, statistics.rename(logp="lp")
