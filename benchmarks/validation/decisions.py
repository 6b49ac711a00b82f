"""How often comparison and checks reach the right conclusion on synthetic panels."""

import numpy as np

import bayescorr as bc
from bayescorr.studies import Scenario, monte_carlo
from benchmarks.tables import show

BASE = {"pd": [0.005, 0.02, 0.08], "rho": 0.12}
TRUTHS = {
    "constant, independent periods": Scenario(None, BASE, 25, 1000),
    "rho 0.3, 0.12, 0.04 by grade": Scenario(None, BASE | {"rho": [0.3, 0.12, 0.04]}, 25, 1000),
    "phi 0.8": Scenario(bc.Model(dynamics="ar1"), BASE | {"phi": 0.8}, 25, 1000),
    "a factor for each grade": Scenario(bc.Model(factors="independent"), BASE, 25, 1000),
}
RIVALS = {"free": bc.Model(loading="free"), "ar1": bc.Model(dynamics="ar1")}


def conclusions(panel, rng):
    options = {"seed": int(rng.integers(2**32)), "chains": 2, "draws": 750}
    simple = bc.fit(panel, **options)
    found = {"flagged": bc.check(simple)["flagged"].any()}
    for name, model in RIVALS.items():
        table = bc.compare({"simple": simple, name: bc.fit(panel, model, **options)})
        found |= {
            f"{name} first": table.index[0] == name,
            f"{name} clear": table.loc["simple", "evidence"] == "clear",
        }
    return found


def run(options):
    study = monte_carlo(TRUTHS, {"all": conclusions}, **options("decisions"))
    replications = study.replications
    shares = study.summary()["mean"].droplevel(1).unstack().loc[list(TRUTHS)]
    columns = ["free first", "free clear", "ar1 first", "ar1 clear", "flagged"]
    header = [
        "Truth",
        "Free loadings rank first",
        "clearly",
        "AR(1) ranks first",
        "clearly",
        "Default model flagged",
    ]
    rows = [
        [truth, *(f"{share:.0%}" for share in row)] for truth, row in shares[columns].iterrows()
    ]
    error = (
        f"standard errors up to {0.5 / np.sqrt(replications):.0%}, {len(study.failures)} failures"
    )
    show(f"{replications} panels of 25 periods and 3 grades of 1,000 ({error})", header, rows)
