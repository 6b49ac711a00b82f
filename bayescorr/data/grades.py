"""The order of rating grades, and the labels that mean default or withdrawal."""

import re
from collections.abc import Iterable, Sequence

from bayescorr.display import listed
from bayescorr.errors import DataError

_LETTERS = ["aaa", "aa", "a", "bbb baa", "bb ba", "b", "ccc caa", "cc ca", "c", "d dd ddd sd rd"]
_RANKS = {name: rank for rank, names in enumerate(_LETTERS) for name in names.split()}
_NOTCHES = {"+": 0, "1": 0, "(high)": 0, "": 1, "2": 1, "-": 2, "3": 2, "(low)": 2}
_AGENCY = re.compile(
    r"(?P<letters>[abcdrs]{1,3}) ?(?P<notch>[+\-123]|\(high\)|\(low\)|)"
    r"(?P<range> ?(?:[-/]|to) ?(?:cc|ca|c)| (?:and|or|&) (?:below|lower))?"
)
_DEFAULTS = {"d", "dd", "ddd", "sd", "rd", "def", "default", "defaults", "defaulted"}
_WITHDRAWALS = {"wr", "wd", "nr", "n.r.", "not rated", "withdrawn", "withdrawal", "withdrawals"}
_WITHDRAWALS |= {"repaid", "prepaid", "paid off", "paid", "closed", "matured", "redeemed", "sold"}
_WITHDRAWALS |= {"exit", "exited", "unrated", "lapsed"}


def _agency_match(grade: str) -> re.Match[str] | None:
    plain = re.sub("[\u2010-\u2015\u2212]", "-", grade).casefold()
    match = _AGENCY.fullmatch(plain)
    return match if match and match["letters"] in _RANKS else None


def agency_rank(grade: str) -> tuple[int, int] | None:
    """The letter and notch of an S&P, Fitch, Moody's or DBRS grade, best first."""
    match = _agency_match(grade)
    return (_RANKS[match["letters"]], _NOTCHES[match["notch"]]) if match else None


def letter_grade(grade: str) -> str:
    """``BBB`` for ``BBB-`` and ``Baa`` for ``Baa3``; any other label as it is."""
    match = _agency_match(grade)
    return grade[: match.end("letters")] if match and not match["range"] else grade


def natural_key(label: str) -> list[tuple[int, float, str]]:
    """Sorts 2 before 10, and 3+ before 3 before 3-."""
    notch = {"+": 0.0, "-": 2.0}.get(label[-1:], 1.0)
    pattern = r"(\d+\.\d+|\d+)" if re.fullmatch(r"\d+\.\d+", label) else r"(\d+)"
    parts = re.split(pattern, label.rstrip("+-").casefold())
    key = [(1, float(p), "") if i % 2 else (2, 0.0, p) for i, p in enumerate(parts) if p]
    return [*key, (0, notch, label)]


def order_grades(found: Iterable[str], given: Sequence[str] | None) -> tuple[list[str], str]:
    """The grades from best to worst, and the rule that ordered them."""
    grades = list(dict.fromkeys(found))
    if given is not None:
        if unknown := [grade for grade in grades if grade not in given]:
            raise DataError(
                f"grade_order lacks {listed(unknown)}. Add it; or if it is no grade, name it with "
                "withdrawn=, default= or ignore=."
            )
        return [grade for grade in dict.fromkeys(given) if grade in grades], "as given"
    ranks = {grade: agency_rank(grade) for grade in grades}
    if all(ranks.values()):
        return sorted(grades, key=lambda grade: (ranks[grade], grade)), "by credit quality"
    if all(re.search(r"\d|^\w[+-]?$", grade) for grade in grades):
        return sorted(grades, key=natural_key), "by their letters and numbers"
    return grades, "as they first appear"


def default_labels(labels: Iterable[str]) -> list[str]:
    """The labels that mean default. On a scale that goes on to E, D is an ordinary grade."""
    folded = {label: label.casefold() for label in labels}
    meanings = _DEFAULTS - {"d"} if "e" in folded.values() else _DEFAULTS
    return [label for label, name in folded.items() if name in meanings]


def withdrawal_labels(labels: Iterable[str]) -> list[str]:
    """The labels that mean that a rating was withdrawn."""
    return [label for label in labels if label.casefold() in _WITHDRAWALS]
