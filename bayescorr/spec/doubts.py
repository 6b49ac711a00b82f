"""What casts doubt on a fit's numbers, however well it converged and passed its checks."""

from collections.abc import Iterable

from bayescorr.data.doubts import Doubt
from bayescorr.data.panel import doubts_of
from bayescorr.display import percent
from bayescorr.spec.covariate_series import covariate_table, term_of, trends
from bayescorr.spec.design import Design

_FEW_WITHDRAWN = 0.02


def trending_covariates(design: Design) -> list[Doubt]:
    """The long-run PD is that at each covariate's long-run mean, which a trend does not have."""
    panel, doubts = design.panel, []
    for name in design.model.covariates:
        history, term = covariate_table(panel, [name])[name], term_of(panel, name)
        if not trends(history, panel):
            continue
        remedy = "Give it a longer history, or leave it out."
        if term.form == "level":
            lag = f"(-{term.lag})" if term.lag else ""
            growth, change = (repr(f"{form}({term.source}){lag}") for form in ("growth", "change"))
            remedy = f"Use its change instead, as the covariate {change}."
            if (history > 0).all():
                remedy = f"Use its growth rate, as the covariate {growth}, or its change, {change}."
        doubts.append(
            Doubt(
                f"The covariate {name!r} trends from {history.index[0]} to {history.index[-1]}, so "
                "its mean is no long-run level, and the PDs, rho and capital that rest on it can "
                f"be far off. {remedy}"
            )
        )
    return doubts


def _withdrawals(design: Design) -> list[Doubt]:
    if not design.has_pd or not (withdrawn := design.panel.withdrawn_states):
        return []
    count = design.panel.to_xarray()["count"]
    if (share := float(count.sel(to_grade=list(withdrawn)).sum() / count.sum())) <= _FEW_WITHDRAWN:
        return []
    return [
        Doubt(
            f"Ratings that were withdrawn, {percent(share, 2)} of all, are left out, so the PDs "
            "are too low if defaulters are among them. Compare them with a fit to counts of "
            "defaults."
        )
    ]


def doubts_about(designs: Iterable[Design]) -> list[Doubt]:
    """Of one model, or of several on one panel; each doubt once."""
    found = []
    for design in designs:
        found += [*doubts_of(design.panel), *_withdrawals(design), *trending_covariates(design)]
    return list(dict.fromkeys(found))
