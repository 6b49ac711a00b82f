"""The caller's answers to what a file leaves open."""

from dataclasses import dataclass, field
from typing import Any

from bayescorr.display import choose_from
from bayescorr.errors import DataError

_CHOICES: dict[str, tuple[Any, ...]] = {
    "unit": ("fraction", "percent", "bp"),
    "decimal": (".", ","),
    "dayfirst": (True, False),
    "blank": ("missing", "zero"),
    "negative": ("missing", "zero"),
    "across": ("grade", "segment"),
}


@dataclass(frozen=True)
class Options:
    """`bayescorr.read` describes each."""

    columns: dict[str, Any] = field(default_factory=dict)
    """The column named for each role."""
    covariates: tuple[str, ...] = ()
    ignore: tuple[str, ...] = ()
    across: str | None = None
    unit: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    blank: str | None = None
    negative: str | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) is not None and value not in choices:
                raise DataError(f"{name}={value!r} is not offered. {choose_from(value, choices)}")
