"""What every sampler is asked for, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

SAMPLERS = ("bayescorr", "nutpie", "pymc", "numpyro")

Chains: TypeAlias = tuple[np.ndarray, Mapping[str, np.ndarray]]
"""Positions over ``[chain, draw, coordinate]``, and each of `nuts.STATISTICS` by draw."""


@dataclass(frozen=True)
class Settings:
    draws: int
    tune: int
    chains: int
    target_accept: float
    progress: bool = False
    sampler: str = SAMPLERS[0]
