"""Chains of NUTS: the package's own on a tape, and nutpie's on a compiled graph."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from bayescorr.cores import available_cores
from bayescorr.display import with_progress
from bayescorr.engine.chain import Chain
from bayescorr.engine.tape.compiled import Compiled
from bayescorr.engine.tape.recorder import Tape
from bayescorr.numerics.nuts import STATISTICS, transitions

_TYPES = {"diverging": bool, "reached_max_treedepth": bool, "n_steps": np.uint64}
_TYPES |= {"tree_depth": np.uint64}
_NUTPIE_NAMES = {"tree_depth": "depth", "reached_max_treedepth": "maxdepth_reached", "lp": "logp"}
_DRAWS_AT_ONCE = 250


@dataclass(frozen=True)
class Settings:
    draws: int
    tune: int
    chains: int
    target_accept: float
    progress: bool = False


def _statistics(settings: Settings, column: Callable[[str], np.ndarray]) -> xr.Dataset:
    numbers = {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)}
    found = {n: (tuple(numbers), column(n).astype(_TYPES.get(n, float))) for n in STATISTICS}
    return xr.Dataset(found, numbers)


def run_on_tape(tape: Tape, settings: Settings, seed: int) -> tuple[np.ndarray, xr.Dataset]:
    """Positions over ``[chain, draw, coordinate]``, and the sampler's statistics."""
    generators = np.random.default_rng(seed).spawn(settings.chains)
    chains = [Chain(tape, rng, settings.target_accept) for rng in generators]
    positions = np.empty((settings.chains, settings.draws, chains[0].size))
    records = np.empty((settings.chains, settings.draws, len(STATISTICS)))
    transitions()  # compiled before several threads want it

    def tune(index: int) -> None:
        chains[index].tune(settings.tune)

    def draw(first: int, index: int) -> None:
        rows = index, slice(first, first + _DRAWS_AT_ONCE)
        chains[index].draw(positions[rows], records[rows])

    stages: list[Callable[[int], None]] = [tune]
    stages += [partial(draw, first) for first in range(0, settings.draws, _DRAWS_AT_ONCE)]

    def throughout(index: int) -> None:
        for stage in stages:
            stage(index)

    with ThreadPoolExecutor(min(settings.chains, available_cores())) as pool:
        try:  # the chains wait for one another only to move a progress bar
            for stage in (
                with_progress(stages, "Sampling", True) if settings.progress else [throughout]
            ):
                list(pool.map(stage, range(settings.chains)))  # ctypes releases the GIL
        finally:  # Ctrl-C reaches only this thread
            for chain in chains:
                chain.stop()
    return positions, _statistics(settings, lambda name: records[..., STATISTICS.index(name)])


def run_compiled(density: Compiled, settings: Settings, seed: int) -> tuple[np.ndarray, xr.Dataset]:
    """The same through nutpie."""
    import nutpie  # slow to import, and seldom needed

    sampler = nutpie.sample(
        nutpie.compile_pymc_model(density.as_model()),
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=min(settings.chains, available_cores()),
        seed=seed,
        target_accept=settings.target_accept,
        progress_bar=settings.progress,
        blocking=False,  # when blocking, nutpie answers Ctrl-C by returning a partial trace
    )
    try:
        trace = sampler.wait()
    except BaseException:
        sampler.cancel()
        raise
    found = trace["sample_stats"]
    statistics = _statistics(
        settings, lambda name: found[name if name in found else _NUTPIE_NAMES[name]].values
    )
    return trace["posterior"]["position"].values, statistics
