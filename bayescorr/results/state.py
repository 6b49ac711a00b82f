"""What a `Fit` holds. Users see it through the fit; the package's own code, through `state_of`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import xarray as xr

from bayescorr.display import listed
from bayescorr.results.diagnostics import Diagnostics
from bayescorr.spec.model import Model
from bayescorr.spec.own_model import OwnModel
from bayescorr.spec.prior import Prior


@dataclass(eq=False)
class FitState:
    model: Model | OwnModel
    groups: xr.DataTree
    """Those at hand. `all_groups` has the rest too."""
    record: dict[str, Any]
    """How the draws were made, as the saved file holds it."""
    later_groups: Callable[[], dict[str, xr.Dataset]] | None = None
    diagnostics: Diagnostics | None = None
    extend: Callable[[Any], Any] | None = None
    run: Any = None
    """The sampler's own positions."""
    own: Any = None
    """What refits a user's own model. Like ``run`` and ``extend``, it is not saved."""

    @property
    def all_groups(self) -> xr.DataTree:
        """With each period's log-likelihood, which can cost more than the sampling did."""
        if (later := self.later_groups) is not None:
            self.groups.update({name: xr.DataTree(group) for name, group in later().items()})
            self.later_groups = None
        return self.groups

    @property
    def priors(self) -> dict[str, Prior]:
        recorded = self.record["priors_in_full"].items()
        return {name: Prior.from_dict(prior) for name, prior in recorded if isinstance(prior, dict)}

    @property
    def extension_uses_factors(self) -> bool:
        return bool(self.record.get("extension", {}).get("uses_factors"))

    @property
    def lacks_its_code(self) -> bool:
        return isinstance(self.model, OwnModel) and self.own is None

    @property
    def obstacle_to_refits(self) -> str | None:
        """A sentence, if something forbids fitting again without some periods."""
        if self.extension_uses_factors:
            return (
                "This fit's extension depends on the factors, which a period's log-likelihood "
                "integrates out without it, so no period can be left out."
            )
        if self.lacks_its_code:
            return (
                "A refit needs the code of your model, which loading a fit never runs. Fit it "
                "again; a fit that is saved after bayescorr.loo keeps the scores of those refits."
            )
        if (extension := self.record.get("extension")) and self.extend is None:
            return (
                f"A refit needs the function that added {listed(extension['names'])}, which a "
                "saved fit does not hold. Fit again with extend=."
            )
        return None

    def __reduce__(self) -> tuple[Any, ...]:
        # Neither a user's function nor a graph need pickle.
        return FitState, (self.model, self.all_groups, self.record, None, self.diagnostics)
