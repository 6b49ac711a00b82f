"""The three ways in which a reader says that it is not sure, from the mildest to the gravest."""

import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, Literal, TypeAlias

from bayescorr.errors import DataError, DataWarning

Choice: TypeAlias = Mapping[str, Any]
"""Arguments of the reader that may settle a question."""
Question: TypeAlias = Literal["measures", "labels", "period"]


class Assumption(str):
    """A note on a decision that the source does not state, with the argument that settles it.

    It is also a warning, when the source is read.
    """


class Doubt(str):
    """A note of two parts: a sentence on what may be wrong, and then what to do about it.

    It is also a warning, and it follows the panel into every fit, verdict and report.
    """

    @property
    def finding(self) -> str:
        return self[: len(self) - len(self.remedy)].strip()

    @property
    def remedy(self) -> str:
        # The first sentence ends at the first stop that is not inside a quoted name.
        match = re.fullmatch(r"(?>(?<!\w)'[^']*'|.)*?\. (.*)", self)
        return match[1] if match else ""


class Unsettled(DataError):
    """A refusal that other arguments may lift.

    Its ``choices`` are tried before the user sees any. If it is a question ``about`` the columns,
    their contents suggest more. The ``remedy`` is what to say if none reads the source.
    """

    def __init__(
        self,
        problem: str,
        choices: Iterable[Choice] = (),
        about: Question | None = None,
        remedy: str = "",
    ) -> None:
        super().__init__(problem)
        self.choices, self.about, self.remedy = list(choices), about, remedy


def each_of(argument: str, values: Iterable[Any]) -> list[Choice]:
    return [{argument: value} for value in values]


def as_call(arguments: Choice) -> str:
    """``unit='percent', horizon=12``."""
    return ", ".join(f"{name}={value!r}" for name, value in arguments.items())


def warn_of(notes: Iterable[str], source: str) -> None:
    """Warn the caller of a public function of the assumptions and doubts among its notes."""
    for note in notes:
        if isinstance(note, Assumption | Doubt):
            warnings.warn(f"{source}. {note}", DataWarning, stacklevel=3)
