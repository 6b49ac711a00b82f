"""Do the default priors give honest answers on portfolios shaped like a bank's?"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from bayescorr.engine.geometry.graph import integration_for
from bayescorr.engine.problem import Problem
from bayescorr.engine.settings import Settings
from bayescorr.engine.whitening import whitened
from bayescorr.inference.sampling import sample
from bayescorr.simulation.expectations import rate_quantile
from bayescorr.simulation.outcomes import Outcomes
from bayescorr.simulation.panels import cohort_sizes
from bayescorr.spec.design import settle
from bayescorr.studies.estimators import attempt
from bayescorr.studies.executors import Runner, stream
from benchmarks.tables import show
from benchmarks.validation.bank_designs import PORTFOLIOS

LEVEL = 0.999
SHORT = Settings(draws=400, tune=120, chains=2, target_accept=0.8)


def posterior(panel, model, rng):
    """Two short chains, never repeated, and whether over 1% of their draws diverged."""
    design = settle(panel, model)
    run = sample(whitened(Problem.of(design, integration_for(design))), SHORT, rng)
    return Outcomes.of(design, run.posterior), bool(run.statistics["diverging"].mean() > 0.01)


def quantities(outcomes, weights):
    """The portfolio's PD, rho, and any mean correlation between sectors, for each draw."""
    found = {
        "pd": (outcomes.by_bucket("pd") * weights).sum(axis=(1, 2)),
        "rho": outcomes.by_bucket("rho").mean(axis=(1, 2)),
    }
    if "factor_correlation" in outcomes.values:
        pairs = np.triu_indices(outcomes.design.n_factors, 1)
        found["correlation"] = outcomes.values["factor_correlation"][:, *pairs].mean(axis=1)
    return found


def _losses(outcomes, weights, scenarios, rng):
    """The default rate of the whole portfolio in a random year."""
    steady = {name: x for name, x in outcomes.values.items() if name not in ("phi", "cut")}
    outcomes = Outcomes(outcomes.design, steady, outcomes.dims)
    economy = outcomes.draw_economy(rng, np.ones(scenarios // len(outcomes)))
    return (outcomes.draw_rates(rng, economy)[..., 0] * weights).sum(axis=(2, 3)).ravel()


def capital(outcomes, weights):
    return ((rate_quantile(outcomes, LEVEL) - outcomes.by_bucket("pd").mean(0)) * weights).sum()


@cache
def _truth(name):
    truth = PORTFOLIOS[name].truth()
    weights = cohort_sizes(truth.design)[0] / cohort_sizes(truth.design)[0].sum()
    rng = np.random.default_rng(0)
    losses = np.concatenate([_losses(truth, weights, 100_000, rng) for _ in range(10)])
    return truth, weights, np.sort(losses)


@dataclass(frozen=True)
class _Replication:
    seed: int

    def __call__(self, name, number):
        return attempt(lambda: self._measure(name, stream(self.seed, name, number)))

    def _measure(self, name, rng):
        portfolio, (truth, weights, true_losses) = PORTFOLIOS[name], _truth(name)
        draws, diverged = posterior(portfolio.draw(rng, truth), portfolio.model, rng)
        found, true = {"diverged": diverged}, quantities(truth, weights)
        for key, values in quantities(draws, weights).items():
            lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975])
            found[key] = [true[key][0], values.mean(), median, lower, upper]
        lower, upper = np.quantile(draws.by_bucket("pd"), [0.025, 0.975], axis=0)
        pds = truth.by_bucket("pd")[0]
        found["buckets"] = ((lower <= pds) & (pds <= upper)).tolist()
        at_risk = np.quantile(_losses(draws, weights, 30_000, rng), LEVEL)
        found["exceeded"] = 1 - np.searchsorted(true_losses, at_risk) / len(true_losses)
        if name.startswith("Retail"):
            found["capital"] = capital(draws, weights) / capital(truth, weights)
        return found


def _cells(found, key):
    if key not in found[0]:
        return ["", ""]
    true, mean, median, lower, upper = np.array([each[key] for each in found]).T
    scale = 1 if key == "correlation" else true[0]
    covered = ((lower <= true) & (true <= upper)).mean()
    return [
        f"{100 * covered:.1f}",
        f"{np.median(median) / scale:.2f} ({np.median(mean) / scale:.2f})",
    ]


def _row(name, results):
    found = [result["value"] for result in results if "value" in result]
    # By grade; and where a portfolio has no grades to speak of, by segment.
    covered = np.mean([each["buckets"] for each in found], axis=0)
    covered = covered.mean(axis=0) if covered.shape[1] > 1 else covered
    ratios = [each["capital"] for each in found if "capital" in each]
    return [
        name,
        *_cells(found, "pd"),
        *_cells(found, "rho"),
        *_cells(found, "correlation"),
        f"{100 * covered.min():.1f}",
        f"{100 * np.mean([each['exceeded'] for each in found]):.2f}",
        f"{np.median(ratios):.1f}" if ratios else "",
        f"{len(results) - len(found)}, {sum(each['diverged'] for each in found)}",
    ]


def run(options, only=""):
    settings = options("bank")
    count, job = settings.pop("replications"), _Replication(settings.pop("seed"))
    names = [name for name in PORTFOLIOS if any(map(name.startswith, only.split("|")))]
    results = Runner(**settings).run(job, [(name, n) for n in range(count) for name in names])
    header = ["Design", "PD: coverage", "estimate", "rho: coverage", "estimate"]
    header += ["Correlation: coverage", "estimate", "Worst grade's coverage", "99.9% loss exceeded"]
    show(
        f"{count} panels a design",
        [*header, "Capital", "Failed, diverged"],
        [_row(name, results[i :: len(names)]) for i, name in enumerate(names)],
    )
