"""nutpie's NUTS on a tape."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import pyarrow
import xarray as xr

from bayescorr.compat import nutpie_model
from bayescorr.execution import interpreter
from bayescorr.execution.tape import Tape, available_cores

_STATISTICS = {name: name for name in ("diverging", "energy", "n_steps", "step_size")} | {
    "tree_depth": "depth",
    "reached_max_treedepth": "maxdepth_reached",
    "lp": "logp",
}
"""ArviZ's names for nutpie's."""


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
        return_raw_trace=True,
        blocking=False,  # when blocking, nutpie answers Ctrl-C by returning a partial trace
    )
    try:
        trace = sampler.wait()
    except BaseException:
        sampler.cancel()
        raise
    chains, statistics = trace.get_arrow_trace()

    def after_tuning(batches: Any, name: str) -> np.ndarray:
        columns = [pyarrow.array(batch.column(name))[settings.tune :] for batch in batches]
        flat = [column.flatten() if name == "position" else column for column in columns]
        return np.stack([column.to_numpy(zero_copy_only=False) for column in flat])

    numbers = {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)}
    by_name = {
        ours: (tuple(numbers), after_tuning(statistics, theirs))
        for ours, theirs in _STATISTICS.items()
    }
    positions = after_tuning(chains, "position").reshape(settings.chains, settings.draws, size)
    return positions, xr.Dataset(by_name, numbers)
