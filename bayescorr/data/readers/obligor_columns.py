"""Whether a header is that of a table of individual obligors, and the role of its columns."""

import re
from collections.abc import Mapping
from typing import Any

from bayescorr.data.readers.sheets import clean
from bayescorr.data.readers.vocabulary import role_of, without_horizon, words
from bayescorr.display import choose_from, listed
from bayescorr.errors import DataError

_WHO = (
    r"(obligor|issuer|entity|borrower|customer|cust|client|counterparty|company|firm|account|acct|"
    r"loan|facility|contract|debtor)"
)
_IDENTIFIER = rf"({_WHO} ?)?(id|key|ref|reference|identifier)|{_WHO} ?(name|code)|id ?{_WHO}"
_PERHAPS_IDENTIFIER = rf"{_WHO}( (no|nr|num|number))?"
_FLAG = (
    r"(is|has) ?default(ed)?|flag default|"
    r"(default|def|dflt|bad) ?(flag|flg|ind|indicator|event|yn|y n)"
)
_DATE = (
    r"(rating |effective |action |as of |reporting |snapshot |observation |obs |ref |reference |"
    r"start |from )?(date|dt)|as of|snapshot|valid from|month end"
)
_RATING = r"(credit |internal |risk |long term )?(rating|grade)( class| grade)?"
HISTORY = {
    "obligor": rf"{_IDENTIFIER}|{_PERHAPS_IDENTIFIER}|name|number|no|code",
    "date": _DATE,
    "rating": _RATING,
    "agency": r"(credit )?(rating )?(agency|provider)( name| id| code)?|cra|ecai|rating source",
    "valid_to": r"(valid|effective|rated) ?(to|until|till|thru|through)( date)?|"
    r"(rating )?(end|expiry|expiration|to) date|date to|expires?|expiry|until",
}
HISTORY_FALLBACK = {"date": r"time|period|month|year|quarter", "rating": r"state|status"}
_TABLE = {
    "obligor": _IDENTIFIER,
    "period": _DATE,
    "defaults": _FLAG,
    "grade": _RATING,
    "score": r"((model|assigned|predicted|estimated|ttc|pit|credit|risk|behaviou?ral|application|"
    r"fico|bureau) ?)?(pd|score)|probability of default|fico",
}


def _matching(names: list[Any], pattern: str) -> list[Any]:
    return [n for n in names if re.fullmatch(pattern, without_horizon(words(clean(n))) or "?")]


def _by_role(names: list[Any], *roles: str) -> list[Any]:
    return [name for name in names if role_of(clean(name)) in roles]


def choose(
    names: list[Any], given: Mapping[str, Any], candidates: Mapping[str, list[Any]], source: str
) -> dict[str, Any]:
    """Each role's column: the one that is named for it, or else its one candidate."""
    taken = {words(name) for name in given.values() if name is not None}
    roles: dict[str, Any] = {}
    for role, found in candidates.items():
        if given.get(role) is not None:
            found = [name for name in names if words(clean(name)) == words(given[role])]
            if not found:
                raise DataError(
                    f"{source} has no column {given[role]!r}. {choose_from(given[role], names)}"
                )
        else:
            found = [n for n in found if words(clean(n)) not in taken and n not in roles.values()]
        if len(found) > 1:
            raise DataError(
                f"{source}: {listed(map(repr, found))} could each be the {role}. Pass "
                f"{role}={found[0]!r} or another."
            )
        roles |= dict.fromkeys([role][: len(found)], *found)
    return roles


def _named(names: list[Any], name: Any) -> list[Any]:
    return [] if name is None else [n for n in names if words(clean(n)) == words(name)]


def history_candidates(names: list[Any]) -> dict[str, list[Any]]:
    found = {role: _matching(names, pattern) for role, pattern in HISTORY.items()}
    for role, pattern in HISTORY_FALLBACK.items():
        found[role] = found[role] or _matching(names, pattern)
    return found | {"segment": _by_role(names, "segment")}


def table_candidates(names: list[Any]) -> dict[str, list[Any]]:
    found = {role: _matching(names, pattern) for role, pattern in _TABLE.items()}
    found["obligor"] = found["obligor"] or _matching(names, _PERHAPS_IDENTIFIER)
    found["period"] = (
        found["period"] or _by_role(names, "period") or _by_role(names, "quarter", "month")
    )
    found["defaults"] = (
        found["defaults"] or _by_role(names, "defaults") or _matching(names, "target|flag")
    )
    found["grade"] = found["grade"] or _by_role(names, "grade")
    return found | {"segment": _by_role(names, "segment")}


def identifiers(names: list[Any]) -> dict[str, Any]:
    """In a portfolio's header, the first column that names the ``obligor``, and the ``loan``."""
    found: dict[str, Any] = {}
    for name in _matching(names, _IDENTIFIER) + _matching(names, _PERHAPS_IDENTIFIER):
        is_of_loan = re.search(r"account|acct|loan|facility|contract|^(id|key|ref)", words(name))
        found.setdefault("loan" if is_of_loan else "obligor", name)
    return found


def is_obligor_table(names: list[Any], given: Mapping[str, Any]) -> bool:
    """Whether a row is a header with a default flag, and an identifier or no count of obligors."""
    if _named(names, given.get("obligor")) or _named(names, given.get("score")):
        return True
    if given.get("obligors") is not None or given.get("default_rate") is not None:
        return False
    counts = set(_by_role(names, "obligors", "count")) - set(_matching(names, _PERHAPS_IDENTIFIER))
    flags = _named(names, given.get("defaults")) or table_candidates(names)["defaults"]
    return bool(flags and not counts and (_matching(names, _IDENTIFIER) or _matching(flags, _FLAG)))


def is_history(names: list[Any]) -> bool:
    """Whether a row is a header of ratings by obligor and date, without any measure."""
    found = history_candidates(names)
    measures = set(_by_role(names, "defaults", "default_rate", "count", "to_grade")) - {
        *found["valid_to"]
    }
    has_flag = table_candidates(names)["defaults"]
    return (
        all(found[role] for role in ("obligor", "date", "rating")) and not measures and not has_flag
    )
