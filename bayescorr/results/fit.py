"""A fit: a panel, a model and the draws from their posterior."""

import os
import textwrap
import warnings
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from bayescorr.data.panel import Panel
from bayescorr.display import html_card, html_table, listed, text_table
from bayescorr.errors import ConvergenceWarning
from bayescorr.results.diagnostics import Diagnostics, convergence_table, diagnose
from bayescorr.results.estimates import Estimates
from bayescorr.results.storage import Stored, write_fit
from bayescorr.results.summary import describe, entries, in_percent, printed, select, with_median
from bayescorr.simulation.outcomes import Outcomes
from bayescorr.simulation.stack import Stack
from bayescorr.spec.catalogue import is_auxiliary
from bayescorr.spec.model import Model, as_model
from bayescorr.spec.prior import Prior


class Fit(Estimates):
    """The result of `bayescorr.fit` or `bayescorr.load`.

    Attributes
    ----------
    panel : Panel
    model : Model
    """

    _run: Any = None
    """The sampler's own positions, while they are at hand."""

    def __init__(
        self, panel: Panel, model: Model, idata: xr.DataTree, record: dict[str, Any]
    ) -> None:
        self.panel, self.model, self._groups, self._record = panel, model, idata, record
        self._densities: Callable[[], dict[str, xr.Dataset]] | None = None
        """Makes the groups that are still to come."""
        self._extend: Callable[[Any], Any] | None = None

    @classmethod
    def from_idata(
        cls, panel: Panel, model: Model | str | None, idata: Any, *, seed: int = 0
    ) -> "Fit":
        """Adopt draws that another sampler made from this model's posterior.

        Parameters
        ----------
        idata : DataTree or InferenceData
            From `bayescorr.to_pymc`, `bayescorr.build`, or any model that uses the posterior's
            names. What follows from them is filled in, and so is an integrated-out factor.
        seed : int
            For that factor, and for whatever later simulates from the fit.
        """
        from bayescorr.results.adoption import adopt  # imports PyMC

        fit = adopt(panel, as_model(model), idata, seed)
        warn_unless_converged(fit)
        return fit

    def __getstate__(self) -> dict[str, Any]:
        # Neither a user's function nor a graph need pickle.
        dropped = dict.fromkeys(("_extend", "_densities", "_run"))
        state = {**self.__dict__, "_groups": self._tree, **dropped}
        state.pop("_stack", None)
        return state

    @cached_property
    def _stack(self) -> Stack:
        return Stack([Outcomes.of(self._design, self._parameters)])

    @property
    def _tree(self) -> xr.DataTree:
        """With each period's log-likelihood, which can cost more than the sampling did."""
        if (densities := self._densities) is not None:
            self._groups.update({name: xr.DataTree(group) for name, group in densities().items()})
            self._densities = None
        return self._groups

    def _obstacle_to_refits(self) -> str | None:
        """A sentence, if the fit was extended in a way that forbids leaving periods out."""
        extension = self._record.get("extension")
        if extension and extension["uses_factors"]:
            return (
                "This fit's extension depends on the factors, which a period's log-likelihood "
                "integrates out without it, so no period can be left out."
            )
        if extension and self._extend is None:
            return (
                f"A refit needs the function that added {listed(extension['names'])}, which a "
                "saved fit does not hold. Fit again with extend=."
            )
        return None

    @cached_property
    def idata(self) -> xr.DataTree:
        """``posterior``, ``sample_stats``, ``log_likelihood``, ``log_prior``, ``observed_data``.

        The log-likelihood is by period, with that period's factors integrated out. It is computed
        when first needed.
        """
        from bayescorr.compat import for_arviz  # imports ArviZ, which a summary does without

        self._groups = for_arviz(self._tree)
        return self._groups

    @property
    def seed(self) -> int:
        """The seed that reproduces these draws; chosen at random if none was given."""
        return self._record["seed"]

    @property
    def versions(self) -> dict[str, str]:
        """Of Python and the libraries that made the draws."""
        return dict(self._record["versions"])

    @property
    def sampler(self) -> dict[str, Any]:
        """The integration, draws, tune, chains and target_accept behind the draws."""
        return dict(self._record["sampler"])

    @property
    def priors(self) -> dict[str, str]:
        """The prior of each estimated parameter, defaults included."""
        return dict(self._record["priors"])

    @property
    def _priors_in_full(self) -> dict[str, Prior]:
        recorded = self._record["priors_in_full"].items()
        return {name: Prior.from_dict(prior) for name, prior in recorded if isinstance(prior, dict)}

    @property
    def _parameters(self) -> xr.Dataset:
        return self._groups["posterior"].to_dataset()

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """The verdict on convergence, and the parameters that rest on the prior."""
        statistics = self._groups["sample_stats"].to_dataset()
        return diagnose(
            self._parameters, statistics, self._record["prior_driven"], self._record["notes"]
        )

    def summary(
        self, var_names: str | Iterable[str] | None = None, *, interval: float = 0.95
    ) -> pd.DataFrame:
        """Mean, sd, equal-tailed ``lower`` and ``upper``, ``ess``, ``r_hat`` and ``median``.

        Rates are fractions. By default of every parameter; name ``"factor"`` for the factor's path.
        """
        warn_unless_converged(self)
        return in_percent(self._table(var_names, interval))

    def _table(
        self, var_names: str | Iterable[str] | None = None, interval: float = 0.95
    ) -> pd.DataFrame:
        posterior = self._parameters
        names, known = select(posterior, var_names), self.diagnostics.table
        if auxiliary := [name for name in names if is_auxiliary(name)]:
            known = pd.concat([known, convergence_table(posterior, auxiliary)])
        labels, draws = entries(posterior, names)
        return with_median(describe(labels, draws, interval).join(known[["ess", "r_hat"]]), draws)

    @property
    def _stored(self) -> Stored:
        return self.panel, self.model, self._tree, self._record

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one netCDF file. An interrupted save leaves any old file whole."""
        write_fit(path, self._stored)

    def _view(self, most: int = 60) -> tuple[str, list[str], list[list[str]], list[str]]:
        marks = dict.fromkeys(self.diagnostics.prior_driven, " *")
        header, rows = printed(
            self._table().rename(columns={"lower": "2.5%", "upper": "97.5%"}), marks, most
        )
        legend = ["* rests largely on the prior."] * any(row[0].endswith(" *") for row in rows)
        title = f"{self.model!r} fitted to {self.panel.headline()}; seed {self.seed}"
        return title, header, rows, [*legend, *self.diagnostics.notes]

    def __repr__(self) -> str:
        title, header, rows, notes = self._view()
        verdict = textwrap.fill(self.diagnostics.verdict, 100)
        alarm = [] if self.diagnostics.ok else [verdict, ""]
        wrapped = [textwrap.fill(text, 100) for text in (title, *notes)]
        return "\n".join(
            [*alarm, wrapped[0], "", text_table(header, rows), "", *wrapped[1:], verdict]
        )

    def _repr_html_(self) -> str:
        title, header, rows, notes = self._view()
        verdict, ok = self.diagnostics.verdict, self.diagnostics.ok
        return html_card(
            title, html_table(header, rows), [verdict] * ok + notes, "" if ok else verdict
        )


def warn_unless_converged(fit: Any, stacklevel: int = 3) -> None:
    """For a public function to call on a fit that it is about to use."""
    if not fit.diagnostics.ok:
        warnings.warn(fit.diagnostics.verdict, ConvergenceWarning, stacklevel=stacklevel)


def require_fit(fit: Any) -> None:
    if not isinstance(fit, Fit):
        remedy = "take one of its .fits" if hasattr(fit, "fits") else "use bayescorr.fit"
        raise TypeError(f"Expected a Fit, not {type(fit).__name__}: {remedy}.")


def outcomes_of(fit: Fit) -> Outcomes:
    """A fit's draws, ready to run forwards; for a public function to call."""
    require_fit(fit)
    warn_unless_converged(fit, stacklevel=4)
    return fit._stack.parts[0]
