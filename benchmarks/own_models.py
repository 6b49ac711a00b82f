"""A PyMC model of one's own: ``bc.fit`` against ``pm.sample``, each in a fresh process."""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings

import pymc as pm

import bayescorr as bc
from benchmarks.tables import show

_PANEL = "cerep_sp_defaults"


def logit(data, cycle):
    with pm.Model(coords={dim: data[dim].values for dim in ("period", "grade")}) as model:
        level = pm.Normal("level", -4, 3, dims="grade")
        swing = pm.HalfNormal("swing", 1)
        pm.Binomial(
            "defaults",
            data["obligors"].values,
            logit_p=level + swing * cycle()[:, None],
            observed=data["defaults"].values,
            dims=("period", "grade"),
        )
    return model


def persistent():
    phi = pm.Uniform("phi", -0.5, 0.9)
    shock = pm.math.sqrt(1 - phi**2)
    return pm.AR("cycle", [phi], shock, init_dist=pm.Normal.dist(), dims="period")


CYCLES = {
    "Normal cycle": lambda: pm.Normal("cycle", dims="period"),
    "t cycle": lambda: pm.StudentT("cycle", nu=5, dims="period"),
    "AR(1) cycle": persistent,
}


def _timed(action):
    start = time.perf_counter()
    result = action()
    return result, time.perf_counter() - start


def _seconds(name, tool):
    panel = bc.datasets.load(_PANEL)
    model = logit(panel.to_xarray(), CYCLES[name])
    warnings.simplefilter("ignore")
    if tool == "pymc":
        options = {"nuts_sampler": "nutpie", "chains": 4, "random_seed": 1, "progressbar": False}
        return [_timed(lambda: pm.sample(model=model, **options))[1]]
    fit, seconds = _timed(lambda: bc.fit(panel, model, seed=1))
    return [seconds, _timed(lambda: bc.loo(fit, refit=False))[1]]


def _in_a_process(name, tool, cache):
    flags = {"PYTENSOR_FLAGS": f"base_compiledir={cache}"}
    command = [sys.executable, "-m", "benchmarks.own_models", name, tool]
    done = subprocess.run(
        command, env=os.environ | flags, capture_output=True, text=True, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def own_models():
    bc.fit(bc.datasets.load(_PANEL), seed=1)  # our kernels are compiled once, whatever the model
    rows = []
    for name in CYCLES:
        with tempfile.TemporaryDirectory() as cache:
            fit, loo = _in_a_process(name, "bayescorr", cache)
            (first,), (again,) = (_in_a_process(name, "pymc", cache) for _ in range(2))
        figures = fit, first, fit / first, again, loo, loo / fit
        rows.append([name, *(f"{figure:.2f}" for figure in figures)])
    header = ["Logit model", "`bc.fit`, s", "`pm.sample`, s", "Ratio", "Run again, s"]
    show("A model of one's own on CEREP", [*header, "`loo`, s", "Over the fit"], rows)


if __name__ == "__main__":
    print(json.dumps(_seconds(*sys.argv[1:])))
