"""The PD, the asset correlation and the migration matrix, in the posterior of a user's model."""

import numpy as np
import xarray as xr

from bayescorr.display import percent
from bayescorr.spec.design import SAMPLE_DIMS, Design

OTHER_NAMES = {"pd": "pool_pd", "rho": "pool_rho", "migration": "pool_migration"}
"""For each figure, where the user's own variable has its name and another meaning."""
_CLOSE_MEANS, _CLOSE_DRAWS = 0.02, 0.25


def _is_the_same(theirs: xr.DataArray, ours: xr.DataArray) -> bool:
    """Within the error of the simulation. If so theirs, which is exact, serves."""
    if not set(theirs.dims) <= set(ours.dims):
        return False
    if any(theirs.sizes[dim] != ours.sizes[dim] for dim in theirs.dims):
        return False
    gap = ours.variable - theirs.variable
    allowed = _CLOSE_MEANS * ours.variable.mean(SAMPLE_DIMS)
    allowed += 4 * gap.std(SAMPLE_DIMS) / np.sqrt(ours.sizes["chain"] * ours.sizes["draw"])
    typical_gap = (abs(gap) / (ours.variable + 1e-300)).median()
    return bool((abs(gap.mean(SAMPLE_DIMS)) <= allowed).all() and typical_gap < _CLOSE_DRAWS)


def on_the_error(pds: np.ndarray, error: np.ndarray) -> str:
    """``error`` is that of one draw's PD, by bucket."""
    relative = (error / (pds.mean(axis=0) + 1e-300)).max()
    of_a_draw, of_the_mean = (
        percent(max(x, 1e-4), 1) for x in (relative, relative / len(pds) ** 0.5)
    )
    return (
        "pd and rho are those of a large pool in the last period, simulated with fresh luck. The "
        f"simulation's standard error is at most {of_a_draw} of one draw's PD, and {of_the_mean} "
        "of the mean."
    )


def pool_figures(
    variables: xr.Dataset, design: Design, states: np.ndarray, rho: np.ndarray
) -> xr.Dataset:
    """For the draws of ``variables``. ``states`` are mean rates over ``[draw, bucket, state]``."""
    figures = {"pd": (design.bucket_dims, states[..., 0])} if design.has_pd else {}
    figures["rho"] = design.bucket_dims, rho
    if design.observations.states:
        matrix = np.concatenate([1 - states.sum(axis=2, keepdims=True), states[..., ::-1]], axis=2)
        figures["migration"] = (*design.bucket_dims, "to_grade"), matrix
    sample = tuple(variables.sizes[dim] for dim in SAMPLE_DIMS)
    ours = design.dataset(
        {
            name: ((*SAMPLE_DIMS, *dims), values.reshape(sample + design.shape_of(dims)))
            for name, (dims, values) in figures.items()
        }
    )
    theirs = variables.indexes.get("to_grade")
    if (
        "to_grade" in ours.dims
        and theirs is not None
        and not theirs.equals(ours.indexes["to_grade"])
    ):
        return ours.rename(to_grade="end_state")  # the user's has withdrawals, say
    return ours


def with_pool_figures(posterior: xr.Dataset, figures: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """A variable of the user's keeps its name. The notes say where that displaces one of ours."""
    notes = []
    for name, ours in figures.items():
        if name not in posterior:
            posterior = posterior.assign({name: ours})
        elif not _is_the_same(posterior[name], ours):
            posterior = posterior.assign({OTHER_NAMES[str(name)]: ours})
            notes.append(
                f"Your variable {name!r} is not a large pool's {name}, which is "
                f"{OTHER_NAMES[str(name)]!r} here. Capital and the report use that."
            )
    return posterior, notes


def pool_name(posterior: xr.Dataset, name: str) -> str:
    """Under which a posterior has ``pd``, ``rho`` or ``migration``."""
    return OTHER_NAMES[name] if OTHER_NAMES[name] in posterior else name
