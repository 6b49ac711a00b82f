"""File to summary in plain PyMC: the peer for a whole process.

Its 20,000 draws give under 1,000 effective ones, so the comparison is kind to it.
"""

import sys

import arviz as az
import nutpie
import pandas as pd
import pymc as pm

table = pd.read_csv(sys.argv[1])
grade, grades = pd.factorize(table["grade"])
period, periods = pd.factorize(table["year"])
with pm.Model(coords={"grade": grades, "period": periods}) as model:
    threshold = pm.Normal("threshold", -2, 1.5, dims="grade")
    loading = pm.Beta("loading", 1.5, 2)
    factor = pm.Normal("factor", dims="period")
    probit = (threshold[grade] - loading * factor[period]) / pm.math.sqrt(1 - loading**2)
    pm.Binomial(
        "defaults", table["obligors"], pm.math.invprobit(probit), observed=table["defaults"]
    )
    pm.Deterministic("pd", pm.math.invprobit(threshold), dims="grade")
    pm.Deterministic("rho", loading**2)
trace = nutpie.sample(
    nutpie.compile_pymc_model(model), chains=4, draws=5000, seed=1, progress_bar=False
)
print(az.summary(trace, var_names=["pd", "rho"]))
