"""Worst-parameter effective draws a second, against the same model in PyMC and NumPyro.

Every sampler runs 4 chains of 1,000 draws at its default tuning. Its time includes tuning, ArviZ's
diagnostics of every variable, and for bayescorr the search for its geometry. It excludes
compilation, which is beside it.

The peers have a separate prior on each parameter, which is the easier posterior to sample.
bayescorr is timed on that one, and on its own default hierarchy.
"""

import importlib.util
import time
from dataclasses import dataclass
from functools import partial

import loky
import numpy as np
import nutpie
import xarray as xr
from arviz_stats.base import array_stats

import bayescorr as bc
from bayescorr.engine.geometry.graph import integration_for
from bayescorr.engine.problem import Problem
from bayescorr.engine.settings import Settings
from bayescorr.engine.whitening import whitened
from bayescorr.inference import sampling
from bayescorr.results.diagnostics import convergence_table
from bayescorr.spec.design import defaults_of, settle
from benchmarks import peers
from benchmarks.tables import show
from benchmarks.workloads import WORKLOADS

PARAMETERS = ("loading", "threshold", "cut", "phi", "noise", "correlation", "grade_spread")
NUMPYRO = "NumPyro, dense"
_NUMPYRO_START_UP = 60
_SHORT, _SEEDS = 2.0, 7
_MOST_EFFECTIVE = 4000 * np.log10(4000)
"""ArviZ's cap on the effective draws of 4,000, which bounds the rate of a peer that timed out."""


@dataclass
class Result:
    name: str
    draws: dict
    divergences: int
    seconds: float
    compile_seconds: float

    def __post_init__(self):
        flat = [
            np.reshape(self.draws[n], (4, np.shape(self.draws[n])[1], -1))
            for n in PARAMETERS
            if n in self.draws
        ]
        self.ess = float(
            array_stats.ess(np.concatenate(flat, axis=-1), chain_axis=0, draw_axis=1).min()
        )
        self.rate = self.ess / self.seconds

    def distance_from(self, other):
        """Between the mean loadings, in Monte Carlo standard errors."""
        ours, theirs = (
            np.reshape(r.draws["loading"], (-1, np.size(r.draws["loading"][0][0])))
            for r in (self, other)
        )
        return np.max(np.abs(ours.mean(0) - theirs.mean(0)) / ours.std(0)) / np.sqrt(
            1 / self.ess + 1 / other.ess
        )


def timed(action):
    start = time.perf_counter()
    return action(), time.perf_counter() - start


def diagnosing(draws):
    """The seconds that a peer's diagnostics take, by the code that a fit uses."""
    variables = {
        name: (("chain", "draw", *(f"{name}{i}" for i in range(2, values.ndim))), values)
        for name, values in draws.items()
    }
    return timed(lambda: convergence_table(xr.Dataset(variables), list(variables)))[1]


def typical(run):
    """A short run is at the mercy of the machine and its seed: take the median of several."""
    first = run(1)
    if isinstance(first, str) or first.seconds > _SHORT:
        return first
    results = [first, *map(run, range(2, _SEEDS + 1))]
    return sorted(results, key=lambda result: result.rate)[_SEEDS // 2]


def ours(panel, model, priors):
    design = settle(panel, model)

    def run(settings, seed=1):
        return sampling.sample(
            whitened(Problem.of(design, integration_for(design))),
            settings,
            np.random.default_rng(seed),
        )

    short = Settings(10, 10, 1, 0.8)
    setup = max(timed(lambda: run(short))[1] - timed(lambda: run(short))[1], 0)
    bc.fit(panel, model, seed=1)

    def draws_of(posterior):
        draws = {name: values.values for name, values in posterior.items()}
        if "factor_correlation" in draws:
            draws["correlation"] = draws["factor_correlation"][
                :, :, *np.triu_indices(design.n_factors, 1)
            ]
        return draws

    def whole(seed):
        fit, seconds = timed(lambda: bc.fit(panel, model, seed=seed))
        name, draws = f"bayescorr, {priors}", draws_of(fit._parameters)
        return Result(name, draws, fit.diagnostics.divergences, seconds, setup)

    return [typical(whole)]


def _run_nutpie(label, compiled, compile_seconds, limit, options, seed):
    start = time.perf_counter()
    sampler = nutpie.sample(
        compiled, chains=4, draws=1000, seed=seed, progress_bar=False, blocking=False, **options
    )
    try:
        trace = sampler.wait(timeout=limit)
    except TimeoutError:
        sampler.cancel()
        return label
    seconds, divergences = time.perf_counter() - start, trace["sample_stats"]["diverging"].sum()
    draws = {key: values.values for key, values in trace["posterior"].data_vars.items()}
    return Result(label, draws, int(divergences), seconds + diagnosing(draws), compile_seconds)


def with_pymc(name, data, tuned, limit):
    low_rank = (
        {"adaptation": "low_rank"}
        if "adaptation" in nutpie.sample.__annotations__
        else {"low_rank_modified_mass_matrix": True}
    )
    for centred in (False, True)[: 1 + tuned]:
        compiled, compile_seconds = timed(
            lambda c=centred: nutpie.compile_pymc_model(peers.pymc_model(name, data, c))
        )
        for options in ({}, low_rank)[: 1 + tuned]:
            label = (
                f"PyMC, {'centred' if centred else 'non-centred'}, "
                f"{'low-rank' if options else 'diagonal'}"
            )
            yield typical(partial(_run_nutpie, label, compiled, compile_seconds, limit, options))


def _run_numpyro(name, data):
    import jax
    import numpyro
    from numpyro.infer import MCMC, NUTS, init_to_uniform, init_to_value

    numpyro.set_host_device_count(4)
    numpyro.enable_x64()
    start = (
        init_to_value(values={"threshold": data["start"]}) if "start" in data else init_to_uniform
    )
    kernel = NUTS(peers.numpyro_model(name, data), dense_mass=True, init_strategy=start)
    mcmc = MCMC(kernel, num_warmup=1000, num_samples=1000, num_chains=4, progress_bar=False)
    compiling = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: compiling.append(seconds * ("compile" in event))
    )
    _, seconds = timed(
        lambda: (mcmc.run(jax.random.key(1)), jax.block_until_ready(mcmc.get_samples()))
    )
    draws = {
        key: np.asarray(values) for key, values in mcmc.get_samples(group_by_chain=True).items()
    }
    return Result(
        NUMPYRO,
        draws,
        int(mcmc.get_extra_fields()["diverging"].sum()),
        seconds - sum(compiling) + diagnosing(draws),
        sum(compiling),
    )


def with_numpyro(name, data, limit):
    """In a process of its own, as JAX cannot be interrupted."""
    pool = loky.ProcessPoolExecutor(1)
    try:
        return pool.submit(_run_numpyro, name, data).result(limit + _NUMPYRO_START_UP)
    except TimeoutError:
        return NUMPYRO
    finally:
        pool.shutdown(kill_workers=True)


def _row(result, own, limit):
    if isinstance(result, str):
        best = _MOST_EFFECTIVE / limit
        ratio = f"over {own[0].rate / best:,.1f}"
        return [result, "", "", f"over {limit:g}", f"under {best:,.1f}", ratio, "", ""]
    return [
        result.name,
        f"{result.ess:,.0f}",
        result.divergences,
        f"{result.seconds:.2f}",
        f"{result.rate:,.1f}",
        f"{own[0].rate / result.rate:,.1f}",
        f"{result.compile_seconds:.1f}",
        "" if "default" in result.name else f"{own[0].distance_from(result):.1f}",
    ]


def run(name, tuned, limit):
    panel, model = WORKLOADS[name]()
    with defaults_of("0.2"):
        own = ours(panel, model, "same priors")
    data, own = peers.arrays(panel, model), own + ours(panel, model, "default priors")
    results = [*own, *with_pymc(name, data, tuned, limit)]
    if tuned and importlib.util.find_spec("numpyro"):
        results.append(with_numpyro(name, data, limit))
    header = ["Sampler", "Effective draws", "Divergences", "Seconds", "Draws a second"]
    header += ["The first row's rate over it", "Compile, s", "Gap in loading, s.e."]
    show(name, header, [_row(result, own, limit) for result in results])
