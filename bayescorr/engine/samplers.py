"""NUTS by any of four samplers, on a density of one vector.

Ours and nutpie run the tape. PyMC's and NumPyro's compile PyTensor's own graph, so that their draws
check the tape as well.
"""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import xarray as xr

from bayescorr.compat import own_graphs, pm
from bayescorr.cores import PATIENCE, available_cores
from bayescorr.engine.own_sampler import run_on_tape
from bayescorr.engine.problem import Problem
from bayescorr.engine.settings import Chains, Settings
from bayescorr.engine.tape.compiled import Compiled
from bayescorr.engine.tape.recorder import Tape
from bayescorr.numerics.nuts import MAX_DEPTH, STATISTICS

_TYPES = {"diverging": bool, "reached_max_treedepth": bool, "n_steps": np.uint64}
_TYPES |= {"tree_depth": np.uint64}
_NUTPIE_NAMES = {"depth": "tree_depth", "maxdepth_reached": "reached_max_treedepth", "logp": "lp"}
_NUTPIE_NAMES |= {"mean_tree_accept": "acceptance_rate"}


def _chains_of(trace: Any) -> Chains:
    found = {_NUTPIE_NAMES.get(n, n): x.values for n, x in trace["sample_stats"].data_vars.items()}
    found.setdefault("reached_max_treedepth", found["n_steps"] >= 2**MAX_DEPTH - 1)
    return trace["posterior"]["position"].values, found


def tape_for_nutpie(tape: Tape) -> Any:
    from nutpie.compiled_pyfunc import from_pyfunc

    def density(position: np.ndarray) -> tuple[float, np.ndarray]:
        value, *gradients = tape(position).values()
        return float(value), np.concatenate([part.ravel() for part in gradients])

    return from_pyfunc(
        tape.n_inputs,
        make_logp_fn=lambda: density,
        make_expand_fn=lambda *seeds: lambda position: {"position": position},
        expanded_dtypes=[np.dtype(float)],
        expanded_shapes=[(tape.n_inputs,)],
        expanded_names=["position"],
        make_initial_point_fn=lambda seed: np.random.default_rng(seed).uniform(
            -2, 2, tape.n_inputs
        ),
    )


def compiled_by_nutpie(density: Compiled, keeps_data: bool = False) -> Any:
    import nutpie  # slow to import, and seldom needed

    with own_graphs():
        return nutpie.compile_pymc_model(density.as_model(keeps_data))


def run_nutpie(model: Any, settings: Settings, seed: int) -> Chains:
    import nutpie

    sampler = nutpie.sample(
        model,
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
        while True:
            with suppress(TimeoutError):
                return _chains_of(sampler.wait(timeout=PATIENCE))
    except BaseException:
        sampler.cancel()
        raise


@own_graphs()
def through_pymc(density: Compiled, settings: Settings, seed: int) -> Chains:
    sample = partial(pm.sample, cores=1, nuts_sampler="pymc")  # more need a ``__main__`` guard
    if settings.sampler == "numpyro":
        if not find_spec("numpyro"):
            raise ImportError("sampler='numpyro' needs the extra: pip install '.[numpyro]'.")
        from pymc.sampling.jax import sample_numpyro_nuts

        sample = partial(sample_numpyro_nuts, chain_method="vectorized")
    try:
        trace = sample(
            settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            target_accept=settings.target_accept,
            random_seed=seed,
            model=density.as_model(),
            progressbar=settings.progress,
            quiet=not settings.progress,
            compute_convergence_checks=False,
        )
    except ValueError as error:  # PyMC's answer to Ctrl-C while it tunes
        raise (KeyboardInterrupt if "Not enough samples" in str(error) else error) from None
    if trace["posterior"]["position"].shape[:2] != (settings.chains, settings.draws):
        raise KeyboardInterrupt  # which PyMC answers by returning a partial trace
    return _chains_of(trace)


def run_nuts(problem: Problem, settings: Settings, seed: int) -> tuple[np.ndarray, xr.Dataset, str]:
    """The positions, the sampler's statistics, and why no tape was used if one was wanted."""
    routines, detour = problem.routines, ""
    if settings.sampler in ("pymc", "numpyro"):
        positions, found = through_pymc(problem.compiled(routines.posterior), settings, seed)
        # PyMC files NumPyro's potential energy, which has the other sign, as ``lp``.
        found = {**found, "lp": problem.lower(routines.posterior_value)(positions)["value"]}
    elif isinstance(density := problem.lower(routines.posterior), Compiled):
        positions, found = run_nutpie(compiled_by_nutpie(density), settings, seed)
        detour = density.reason
    elif settings.sampler == "nutpie":
        positions, found = run_nutpie(tape_for_nutpie(density), settings, seed)
    else:
        positions, found = run_on_tape(density, settings, seed)
    return positions, as_dataset(found), detour


def as_dataset(statistics: Mapping[str, np.ndarray]) -> xr.Dataset:
    chains, draws = statistics["diverging"].shape
    numbers = {"chain": np.arange(chains), "draw": np.arange(draws)}
    variables = {
        name: (tuple(numbers), statistics[name].astype(_TYPES.get(name, float)))
        for name in STATISTICS
    }
    return xr.Dataset(variables, numbers)
