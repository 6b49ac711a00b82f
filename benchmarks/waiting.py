"""What a user waits for: whole processes, maximum likelihood, cross-validation and studies."""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import bayescorr as bc
from benchmarks.tables import show
from benchmarks.workloads import cerep

CEREP = Path(bc.__file__).with_name("data") / "files" / "cerep_sp_defaults.csv"
GLMER = """
suppressMessages(library(lme4)); d <- subset(read.csv(commandArgs(TRUE)[1]), grade != "AAA")
model <- cbind(defaults, obligors - defaults) ~ 0 + grade + (1 | year)
fit <- function() glmer(model, d, binomial("probit"), nAGQ = 25)
v <- VarCorr(fit())$year[1]
cat(min(replicate(5, system.time(fit())[["elapsed"]])), v / (1 + v))
"""
GLMMTMB = """
suppressMessages(library(glmmTMB)); d <- read.csv(commandArgs(TRUE)[1])
d$bucket <- factor(paste(d$segment, d$grade)); d$time <- factor(d$period); d$all <- factor(1)
model <- cbind(defaults, obligors - defaults) ~ 0 + bucket + ar1(time + 0 | all)
rates <- tapply(d$defaults + 0.1, d$bucket, sum) / tapply(d$obligors, d$bucket, sum)
start <- list(beta = as.vector(qnorm(rates)), theta = c(log(0.35), 0.5))
took <- system.time(m <- glmmTMB(model, d, binomial("probit"), start = start))[["elapsed"]]
v <- VarCorr(m)$cond$all[1, 1]
cat(took, v / (1 + v))
"""


def best_of(count, action):
    times = []
    for _ in range(count):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return min(times)


def _row(label, ours, theirs, digits=2):
    return [label, f"{ours:.{digits}f}", f"{theirs:.{digits}f}", f"{ours / theirs:.2f}"]


def processes():
    with tempfile.TemporaryDirectory() as folder:
        caches = {
            "NUMBA_CACHE_DIR": f"{folder}/numba",
            "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor",
            "PYTHONDONTWRITEBYTECODE": "",  # pip leaves bytecode behind, and some installers do not
        }

        def python(*arguments, status=0):
            done = subprocess.run(
                [sys.executable, *map(str, arguments)],
                env=os.environ | caches,
                capture_output=True,
                check=False,
            )
            assert done.returncode == status, done.stderr.decode()

        def pair(count):
            """The medians of runs in turn, so that a slow spell of the machine falls on both."""
            own = partial(python, "-m", "bayescorr", "fit", CEREP, "--seed", 1)
            plain = partial(python, Path(__file__).with_name("plain_script.py"), CEREP)
            return np.median([[best_of(1, own), best_of(1, plain)] for _ in range(count)], axis=0)

        rows = [
            _row("File to summary, empty cache; against plain PyMC", *pair(1)),
            _row("The same, warm cache", *pair(5)),
        ]
        Path(folder, "bad.csv").write_text("year,grade,obligors,defaults\n2009,BB,27,31\n")
        importing = best_of(3, lambda: python("-c", "import pymc"))
        rows.append(
            _row(
                "`--help`; against `import pymc`",
                best_of(3, lambda: python("-m", "bayescorr", "--help")),
                importing,
            )
        )
        refusing = best_of(
            3, lambda: python("-m", "bayescorr", "fit", f"{folder}/bad.csv", status=1)
        )
        rows.append(_row("Refusing a bad file; against `import pymc`", refusing, importing))
    show("Whole processes", ["", "bayescorr, s", "Peer, s", "Ratio"], rows)


def first_run():
    """The README's command, with empty caches and then with full ones."""
    with tempfile.TemporaryDirectory() as folder:
        job = shutil.copy(Path(__file__).parents[1] / "examples" / "cerep" / "job.toml", folder)
        caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
        command = [sys.executable, "-m", "bayescorr", "run", job]
        run = partial(
            subprocess.run, command, env=os.environ | caches, capture_output=True, check=True
        )
        row = _row("The README's command", best_of(1, run), best_of(1, run), 0)
    show("The first run", ["", "First, s", "Second, s", "Ratio"], [row])


def persistent_likelihood():
    """glmmTMB starts from the pooled rates. It uses Laplace's approximation, and we quadrature."""
    model = bc.Model(dynamics="ar1")
    params = {"pd": np.tile(np.geomspace(2e-3, 0.2, 20), (10, 1)), "rho": 0.12, "phi": 0.5}
    segments = [f"S{i}" for i in range(10)]
    panel = bc.simulate(model, params, periods=20, obligors=300, segments=segments, seed=1)
    rho, own = bc.mle(panel, model).params["rho"].item(), best_of(2, partial(bc.mle, panel, model))
    rows = [["`bc.mle`", f"{own:.1f}", "1", f"{rho:.4f}"]]
    if shutil.which("Rscript"):
        with tempfile.TemporaryDirectory() as folder:
            panel.to_frame().to_csv(path := Path(folder, "panel.csv"), index=False)
            seconds, found = _in_r(GLMMTMB, path)
        rows.append(["`glmmTMB`", f"{seconds:.1f}", f"{seconds / own:.0f}", f"{found:.4f}"])
    header = ["", "Seconds", "Times `bc.mle`'s", "rho"]
    show("Maximum likelihood under AR(1), on 200 buckets by 20 periods", header, rows)


def _in_r(script, path):
    """The numbers that it prints."""
    command = ["Rscript", "-e", script.replace("\n", ";").strip(";"), path]
    return map(float, subprocess.check_output(command).split())


def likelihood():
    panel = cerep()[0].sel(grade=slice("AA", None))
    rho = bc.mle(panel).params["rho"].item()
    own = best_of(20, lambda: bc.mle(panel))
    rows = [["`bc.mle`", f"{1e3 * own:.1f}", "1", f"{rho:.5f}"]]
    if importlib.util.find_spec("pyassetcorr"):
        from pyassetcorr import multi_cohort_uniform

        counts = [panel.to_xarray()[name].values for name in ("defaults", "obligors")]
        start = time.perf_counter()
        found = multi_cohort_uniform(*counts, pd="joint").params["rho"]
        seconds = time.perf_counter() - start
        rows.append(
            ["`pyassetcorr`", f"{1e3 * seconds:.1f}", f"{seconds / own:.1f}", f"{found:.5f}"]
        )
    if shutil.which("Rscript"):
        seconds, found = _in_r(GLMER, CEREP)
        rows.append(
            ["`glmer`, 25 nodes", f"{1e3 * seconds:.1f}", f"{seconds / own:.1f}", f"{found:.5f}"]
        )
    show(
        "Maximum likelihood on CEREP, AA to CCC-C",
        ["", "Milliseconds", "Times `bc.mle`'s", "rho"],
        rows,
    )


def cross_validation():
    import arviz_stats
    import xarray as xr
    from scipy import stats
    from scipy.special import ndtr

    rows = []
    synthetic = bc.simulate(
        None,
        bc.mle(cerep()[0].sel(grade=slice("A", None))).params,
        like=cerep()[0].sel(grade=slice("A", None)),
        seed=1,
    )
    for name, panel in (("CEREP", cerep()[0]), ("its synthetic twin", synthetic)):
        fit, data = bc.fit(panel, seed=1), panel.to_xarray()
        fitting = best_of(2, lambda p=panel: bc.fit(p, seed=1))
        scoring = best_of(1, lambda f=fit: bc.loo(f))
        draws = fit.idata["posterior"].to_dataset()
        rate = ndtr(
            (draws["threshold"] - draws["loading"] * draws["factor"]) / (1 - draws["rho"]) ** 0.5
        )
        given_factor = xr.apply_ufunc(
            stats.binom.logpmf, data["defaults"], data["obligors"], rate
        ).sum("grade")
        tree = xr.DataTree.from_dict(
            {
                "posterior": draws,
                "log_likelihood": given_factor.transpose("chain", "draw", ...).to_dataset(
                    name="defaults"
                ),
            }
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            naive = int((arviz_stats.loo(tree, pointwise=True).pareto_k > 0.7).sum())
        rows.append([name, f"{scoring / fitting:.2f}", len(bc.loo(fit).refitted), naive])
    show(
        "Leaving out each of 26 periods",
        [
            "",
            "`loo` over a warm `fit`",
            "High k, so refitted",
            "High k, conditioning on the factors",
        ],
        rows,
    )


def workers():
    params = {"pd": [0.0015, 0.01, 0.05], "loading": 0.45}
    scenario = bc.studies.Scenario(None, params, 20, [400, 250, 100])
    os.environ["BAYESCORR_THREADS"] = "1"  # one worker means one core

    def seconds(fits, count):
        study = partial(bc.studies.monte_carlo, scenario, {"posterior": bc.studies.Posterior()})
        return best_of(1, lambda: study(fits, seed=1, workers=count, progress=False))

    seconds(2, 1)
    times = {fits: [seconds(fits, count) for count in (1, 2)] for fits in (300, 1500)}
    del os.environ["BAYESCORR_THREADS"]
    show(
        "A study, with the start-up of its workers",
        ["Fits", "One worker, s", "Two, s", "Speed-up"],
        [
            [f"{n:,}", f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}"]
            for n, (one, two) in times.items()
        ],
    )


def extension():
    """An extended fit builds its own terms' graph each time, and that is counted."""
    import pymc as pm

    def second_source(model):
        bias = pm.Normal("bias", 0, 0.02)
        pm.Normal("study", mu=model["rho"] + bias, sigma=0.03, observed=0.2)

    panel = bc.datasets.load("cerep_sp_defaults")
    seconds = [
        [
            best_of(1, partial(bc.fit, panel, extend=extend, seed=seed))
            for extend in (None, second_source)
        ]
        for seed in range(8)
    ]
    plain, extended = np.median(seconds[1:], axis=0)
    row = [f"{plain:.2f}", f"{extended:.2f}", f"{extended / plain:.2f}"]
    show(
        "CEREP with a parameter and an observation added",
        ["Plain, s", "Extended, s", "Ratio"],
        [row],
    )


def samplers():
    """Whole fits, the package's own after a first one, and each library's with its compilation."""
    panel, rows = cerep()[0], []
    bc.fit(panel, seed=1)
    for name in ("bayescorr", "nutpie", "pymc", "numpyro"):
        start, fit = time.perf_counter(), bc.fit(panel, seed=1, sampler=name)
        rho, seconds = fit.summary("rho").iloc[0], time.perf_counter() - start
        error = rho["sd"] / np.sqrt(rho["ess"])
        rows.append([name, f"{seconds:.1f}", f"{rho['mean']:.2%} ({100 * error:.2f})"])
    show("A fit of CEREP by each sampler", ["Sampler", "Seconds", "rho (s.e.)"], rows)
