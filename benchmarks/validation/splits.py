"""Tagging the same obligors at random with sectors adds nothing, so it should change nothing."""

import numpy as np

import bayescorr as bc
from bayescorr.studies.executors import Runner, stream
from benchmarks.tables import show
from benchmarks.validation.bank import LEVEL, capital, posterior, quantities
from benchmarks.validation.bank_designs import PORTFOLIOS

MODELS = {"default": bc.Model(), "ordered": bc.Model(thresholds="ordered")}
SYNTHETIC = "Master scale: 20 grades, 0.01 to 1%, 8 years"


def split(panel, count, rng):
    """The panel with each obligor, defaulted or not, put in one of ``count`` sectors."""
    rows = panel.to_frame()
    even = np.full(count, 1 / count)
    defaults = rng.multinomial(rows["defaults"], even)
    survivors = rng.multinomial(rows["obligors"] - rows["defaults"], even)
    table = rows.loc[rows.index.repeat(count)].assign(
        segment=np.tile([f"S{i + 1}" for i in range(count)], len(rows)),
        defaults=defaults.ravel(),
        obligors=(defaults + survivors).ravel(),
    )
    return bc.read(table, grade_order=panel.grades)


def figures(panel, model, rng):
    draws, _ = posterior(panel, model, rng)
    obligors = draws.design.observations.counts.sum(axis=(0, 1))
    weights = obligors / obligors.sum()
    found = quantities(draws, weights)
    return np.array([found["pd"].mean(), found["rho"].mean(), capital(draws, weights)])


def _ratios(source, sectors, model, number):
    rng = stream(1, source, sectors, model, number)
    if source == "CEREP":
        panel = bc.datasets.load("cerep_sp_defaults").sel(period=slice(2016, 2025))
    else:
        panel = PORTFOLIOS[SYNTHETIC].draw(rng, PORTFOLIOS[SYNTHETIC].truth())
    whole = figures(panel, MODELS[model], rng)
    return (figures(split(panel, sectors, rng), MODELS[model], rng) / whole).tolist()


def run(options):
    settings = options("splits")
    count, _ = settings.pop("replications"), settings.pop("seed")
    cells = [("CEREP", 13, "default"), ("CEREP", 13, "ordered"), ("20 grades", 5, "default")]
    results = Runner(**settings).run(_ratios, [(*c, n) for n in range(count) for c in cells])
    rows = []
    for i, cell in enumerate(cells):
        change = 100 * (np.array(results[i :: len(cells)]) - 1)
        rows.append([*cell, *(f"{np.median(x):+.1f} ({np.abs(x).max():.1f})" for x in change.T)])
    show(
        f"Change in percent over {count} splits: median (largest)",
        ["Panel", "Sectors", "Thresholds", "Portfolio PD", "rho", f"Capital at {LEVEL:.1%}"],
        rows,
    )
