"""The notes on a panel that bear on whether its numbers can be trusted."""

import re
import warnings

from bayescorr.errors import DataWarning


class Doubt(str):
    """A note of two parts: a sentence on what may be wrong, and then what to do about it.

    It follows the panel into every fit, verdict and report.
    """

    @property
    def finding(self) -> str:
        return self[: len(self) - len(self.remedy)].strip()

    @property
    def remedy(self) -> str:
        # The first sentence ends at the first stop that is not inside a quoted name.
        match = re.fullmatch(r"(?>(?<!\w)'[^']*'|.)*?\. (.*)", self)
        return match[1] if match else ""


def doubted(note: str, source: str) -> Doubt:
    """For a reader to add to its notes; this also warns."""
    warnings.warn(f"{source}. {note}", DataWarning, stacklevel=3)
    return Doubt(note)
