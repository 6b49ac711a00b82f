"""From the simplest model to the simplest that the data accept, one change at a time."""

import logging
import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from bayescorr.data.panel import Panel, timeline
from bayescorr.display import choose_from, counted, listed, percent
from bayescorr.errors import ModelError
from bayescorr.findings import Findings
from bayescorr.inference.sampling import warn_of_doubts
from bayescorr.results.access import design_of, state_of
from bayescorr.results.average import Average
from bayescorr.results.fit import warn_unless_converged
from bayescorr.selection.candidates import Assessment, Change, Round, assess, changes_to
from bayescorr.selection.comparison import chance_of_gain
from bayescorr.selection.drivers import Candidates, Drivers
from bayescorr.selection.search_result import Search
from bayescorr.spec.design import settle
from bayescorr.spec.doubts import doubts_about
from bayescorr.spec.model import CHOICES, Model, as_model
from bayescorr.studies.estimators import attempt
from bayescorr.studies.executors import Runner

_log = logging.getLogger(__name__)
_LEAST_GAIN, _LEAST_CHANCE = 3.0, 0.95
"""For clear evidence. The gain rises by the log of the number of changes tried, since the best of
many looks good by chance."""
_NEGLIGIBLE = 2.0
_FOR_DRIVERS = "kept: its drivers are probable"
_RATES = ("p_better", "pd", "pd_lower", "pd_upper", "rho", "capital")


@dataclass(eq=False)
class _Candidate:
    name: str
    found: Assessment | None
    decision: str
    parent: "_Candidate | None" = None
    change: Change | None = None
    gain: float = np.nan
    chance: float = np.nan
    mended: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, name: str, outcome: dict[str, Any], parent: "_Candidate | None", change: Change | None
    ) -> "_Candidate":
        if (found := outcome.get("value")) is None:
            return cls(name, None, f"failed: {outcome['error']}", parent, change)
        if parent is None or parent.found is None or change is None:
            return cls(name, found, "the start")
        # Importance sampling errs alike for neighbouring models, so like is compared with like.
        gains = found.scores - (
            parent.found.scores if found.is_exact else parent.found.rough_scores
        )
        found, before = replace(found, scores=parent.found.scores + gains), parent.found.failed
        mended = tuple(c for c in before if c in change.mends and c not in found.failed)
        if len(found.failed) >= len(before) or gains.sum() < -_NEGLIGIBLE:
            mended = ()
        decision = "no clear gain" if found.is_reliable else "did not converge"
        return cls(
            name, found, decision, parent, change, gains.sum(), chance_of_gain(gains), mended
        )

    def made_exact(self) -> "_Candidate":
        if self.found is None or self.found.is_exact:
            return self
        outcome = attempt(partial(assess, self.found.fit, is_exact=True))
        return self.of(self.name, outcome, self.parent, self.change)

    def is_clear(self, tried: int) -> bool:
        return self.gain >= _LEAST_GAIN + np.log(tried) and self.chance >= _LEAST_CHANCE

    def row(self) -> dict[str, Any]:
        row = {"changes": self.parent.name if self.parent else "", "elpd": np.nan}
        row |= {"gain": self.gain, "p_better": self.chance, "checks": ""}
        row |= dict.fromkeys(_RATES[1:], np.nan) | {
            "exact": False,
            "reliable": False,
            "decision": self.decision,
        }
        if found := self.found:
            row |= {name: found.figures[name] for name in _RATES[1:]}
            row |= {"elpd": found.scores.sum(), "reliable": found.is_reliable}
            row["exact"] = found.is_exact
            row["checks"] = f"fails {listed(found.failed)}" if found.failed else "passes"
        return row


def _winner(rivals: list[_Candidate], tried: int) -> _Candidate | None:
    """Only a candidate that would be kept is worth the refits that make its score exact."""
    sound = [each for each in rivals if each.found and each.found.is_reliable]
    worthy = [each for each in sound if each.is_clear(tried) or each.mended]
    if not worthy:
        return None
    most = max(each.gain for each in worthy)
    winner = next(each for each in worthy if each.gain >= most - _NEGLIGIBLE)
    if (exact := winner.made_exact()) is not winner:
        rivals[rivals.index(winner)] = exact
        return _winner(rivals, tried)
    for each in worthy:
        each.decision = "better, but a rival was kept"
    reason = "clear gain" if winner.is_clear(tried) else f"mends {listed(winner.mended)}"
    winner.decision = f"kept: {reason}"
    return winner


def _why(best: _Candidate) -> list[str]:
    if best.parent is None or best.change is None:
        return []
    evidence = f"{best.gain:+.1f} in log score, a real gain with probability {best.chance:.0%}"
    mends = f"mends the failed check of {listed(best.mended)}"
    if best.decision == _FOR_DRIVERS:
        return _why(best.parent)
    if best.decision == "kept: clear gain":
        reason = f"predicts unseen periods clearly better ({evidence})"
        reason += f", and {mends}" if best.mended else ""
    else:
        reason = f"{mends}, and predicts about as well or better ({evidence})"
    return [*_why(best.parent), f"Adding {best.change.name} {reason}."]


def why_not_clear(row: pd.Series) -> str:
    """For a row of the table whose decision is "no clear gain"."""
    if row["gain"] <= 0:
        return "predicts no better"
    if row["gain"] >= _LEAST_GAIN and row["p_better"] < _LEAST_CHANCE:
        return "its gain rests on too few periods"
    return "its gain is too small" + " for so many tries" * bool(row["gain"] >= _LEAST_GAIN)


def as_good_as(best: str, table: pd.DataFrame) -> pd.DataFrame:
    """The sound rows whose ``elpd`` the data cannot clearly tell from that of ``best``."""
    is_near = table["elpd"] >= table.loc[best, "elpd"] - 2 * _NEGLIGIBLE
    return table[is_near & table["reliable"] | (table.index == best)]


def stakes(table: pd.DataFrame, best: str) -> str:
    """How far the choice of model moves the figures."""
    sound, near = table[table["reliable"] | (table.index == best)], as_good_as(best, table)

    def spread(rows: pd.DataFrame) -> str:
        words = {"pd": "the PD at today's mix", "rho": "rho", "capital": "stand-alone capital"}
        return listed(
            f"{word} between {percent(rows[name].min())} and {percent(rows[name].max())}"
            for name, word in words.items()
            if rows[name].notna().all()
        )

    if len(sound) < 2 or not spread(sound):
        return ""
    sentence = f"Over all the candidates, the choice puts {spread(sound)}."
    if len(near) == 1:
        return f"{sentence} No other predicts nearly as well."
    if len(near) < len(sound):
        sentence += f" Among the {len(near)} that predict about as well, it puts {spread(near)}."
    return f"{sentence} To count that risk, use bayescorr.average on the search's fits."


def _verdict(candidates: list[_Candidate], best: _Candidate, table: pd.DataFrame) -> list[str]:
    assert best.found is not None
    sentences = [f"Of {counted(len(candidates), 'candidate')}, the choice is {best.name!r}."]
    if best.parent is None and len(candidates) > 1:
        sentences.append("No change predicts clearly better, or mends a failed check.")
    sentences += _why(best)
    if not best.found.is_reliable:
        sentences.insert(
            0, f"DO NOT RELY ON THIS: the sampling for {best.name!r} did not converge."
        )
    if failed := best.found.failed:
        others = [each.found.failed for each in candidates if each.found]
        stubborn = [name for name in failed if all(name in each for each in others)]
        sentences.append(
            f"No candidate reproduces the {listed(stubborn)}."
            if stubborn
            else f"No candidate reproduces the {listed(failed)} without some other loss."
        )
        sentences.append(best.found.checks.verdict)
    else:
        sentences.append("It passes its checks.")
    sentences.append(stakes(table, best.name))
    if lost := [
        c.name for c in candidates if c is not best and not (c.found and c.found.is_reliable)
    ]:
        sentences.append(f"{listed(map(repr, lost))} could not be judged: see the table.")
    return sentences


def _over_drivers(
    best: _Candidate,
    drivers: Drivers,
    tried: Callable[..., list[dict[str, Any]]],
    rng: np.random.Generator,
) -> tuple[_Candidate, Average]:
    """The model with the drivers that were found, and the average over sets of them."""
    assert best.found is not None
    base, weights = best.found.fit, drivers.representatives(rng)
    prefix = [] if best.name == "plain" else [best.name]
    sets = {" + ".join([*prefix, *s]): s for s in (*weights, drivers.named) if s}
    models = {name: drivers.candidates.model_with(base.model, s) for name, s in sets.items()}
    fits, chosen = {best.name: base}, best
    for (name, names), outcome in zip(sets.items(), tried(models, False), strict=True):
        if "error" in outcome:
            raise ModelError(f"The drivers {listed(names)} could not be fitted. {outcome['error']}")
        fits[name] = outcome["value"]
        if names == drivers.named:
            assessed = {"value": assess(fits[name], is_exact=True)}
            chosen = _Candidate.of(name, assessed, best, Change(name, "covariates", names, ()))
            chosen.decision = _FOR_DRIVERS
    shares = {name: weights[s] for name, s in ({best.name: ()} | sets).items() if s in weights}
    return chosen, Average(fits, {name: w / sum(shares.values()) for name, w in shares.items()})


def starting_model(model: Model | str | None, fixed: Mapping[str, Any] | None) -> tuple[str, Model]:
    for choice in fixed or {}:
        if choice not in CHOICES:
            raise ModelError(f"fixed has no choice {choice!r}. {choose_from(choice, CHOICES)}")
    start = as_model(model).replace(**fixed or {})
    return "plain" if start == Model() else "given", start


def search(
    panel: Panel,
    model: Model | str | None = None,
    *,
    fixed: Mapping[str, Any] | None = None,
    max_candidates: int = 40,
    seed: int | None = None,
    workers: int | None = 1,
    client: Any = None,
    progress: bool | None = None,
    covariates: Mapping[str, str | None] | None = None,
) -> Search:
    """Choose the dynamics, loadings, factors, noise and tails that a panel calls for.

    Each round tries the changes that suit the panel, and keeps one: if it predicts unseen periods
    clearly better, or if it mends a failed check and predicts no worse. Every other change is tried
    again in the next round, since one fault of a model can hide another.

    Parameters
    ----------
    model : Model or name, optional
        Where to start; by default the plain model. Its choices, priors, covariates and breaks stay.
    fixed : dict, optional
        Choices to hold, such as ``{"dynamics": "iid"}``.
    max_candidates : int
        The start included, and sets of covariates apart.
    workers, client : optional
        As for `bayescorr.studies`. By default the candidates take turns, and each uses every core.
    covariates : dict, optional
        Candidate drivers among the panel's series, each with the sign of its effect on defaults:
        ``{"gdp": "-", "unemployment": "+", "cpi": None}``. Once the rest is chosen, every set of up
        to three is weighed, each driver in the same period or the one before.
    """
    if not isinstance(max_candidates, Integral) or max_candidates < 1:
        raise ValueError(f"max_candidates is a whole number of at least 1, not {max_candidates!r}.")
    (first, start), runner = starting_model(model, fixed), Runner(workers, client, None, progress)
    warn_of_doubts(design := settle(panel, start))
    seed = secrets.randbits(32) if seed is None else seed
    offered = None if covariates is None else Candidates.of(panel, start, covariates)

    def tried(models: dict[str, Model], is_assessed: bool = True) -> list[dict[str, Any]]:
        job, label = Round(panel, seed, models, is_assessed), f"Trying {listed(models, 3)}"
        if not models:
            return []
        _log.info("%s.", label)
        return runner.run(job, [(name,) for name in models], label=label)

    best = _Candidate.of(first, tried({first: start})[0], None, None).made_exact()
    if best.found is None:
        raise ModelError(f"The search could not begin: {start!r} {best.decision}")
    candidates, untried = [best], 0
    while best.found is not None:
        failed, prefix = best.found.failed, "" if best.name == "plain" else f"{best.name} + "
        open_ = {
            prefix + change.name: (change, changed)
            for change, changed in changes_to(panel, best.found.fit.model, fixed or (), failed)
        }
        # Under a limit, the remedies for failed checks go first.
        urgent = sorted(open_, key=lambda name: not set(open_[name][0].mends) & set(failed))
        names = [name for name in open_ if name in urgent[: max_candidates - len(candidates)]]
        untried = len(open_) - len(names)
        outcomes = tried({name: open_[name][1] for name in names})
        rivals = [
            _Candidate.of(name, outcome, best, open_[name][0])
            for name, outcome in zip(names, outcomes, strict=True)
        ]
        winner = _winner(rivals, len({each.change for each in candidates[1:] + rivals}))
        candidates += rivals
        if winner is None:
            break
        best = winner

    assert best.found is not None
    drivers, average, designs = None, None, [design]
    if offered is not None:
        weighed = Drivers.of(offered, best.found.fit, rng := np.random.default_rng(seed))
        best, average = _over_drivers(best, weighed, tried, rng)
        assert best.found is not None
        candidates += [] if best in candidates else [best]
        drivers, designs = (
            weighed.table,
            [*map(design_of, [best.found.fit, *average.fits.values()])],
        )
    table = pd.DataFrame.from_dict({each.name: each.row() for each in candidates}, orient="index")
    sentences = [*doubts_about(designs), *_verdict(candidates, best, table)]
    if drivers is not None:
        sentences += [*drivers._points, "For scenarios, use bayescorr.average on this search."]
    if untried:
        sentences.append(f"max_candidates left {counted(untried, 'change')} untried.")
    if timeline(panel).windows > 1:
        sentences.append("The windows overlap, so scores and checks use the latest series of them.")
    warn_unless_converged(best.found.fit)
    state_of(best.found.fit).record["chosen_from"] = len(candidates)
    fits = {each.name: each.found.fit for each in candidates if each.found}
    table = Findings.of(table.rename_axis("model"), sentences, _RATES)
    return Search(best.found.fit, fits, table, table.verdict, drivers, average)
