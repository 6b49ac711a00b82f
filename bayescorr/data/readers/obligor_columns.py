"""Whether a header is that of a table of individual obligors, and the role of its columns."""

import re
from collections.abc import Mapping
from typing import Any

from bayescorr.data.doubts import Choice, Unsettled, each_of
from bayescorr.data.readers.options import Options
from bayescorr.data.readers.sheets import clean
from bayescorr.data.readers.vocabulary import role_of, speaks_of_default, without_horizon, words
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
_IN_DEFAULT = r"(is |currently |already )?(in ?default|non ?performing|np[el])( flag| ind)?"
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


_FLAGS = dict.fromkeys("yes y true t default defaulted d bad ja oui wahr".split(), 1)
_FLAGS |= dict.fromkeys("no n false f performing good nein non falsch".split(), 0)


def flag_of(text: str) -> int:
    """1 or 0, however it is written; -1 if it is neither."""
    if number := re.fullmatch(r"([01])([.,]0*)?(e[+-]?0+)?", text.casefold()):
        return int(number[1])
    return _FLAGS.get(text.casefold(), -1)


def status_choices(statuses: list[str]) -> list[tuple[Choice, bool]]:
    """Which of them may mean default, and whether their words say so."""
    if named := sorted(filter(speaks_of_default, statuses)):
        return [({"default": named[0] if len(named) == 1 else named}, True)]
    return [({"default": status}, False) for status in sorted(statuses) if flag_of(status)]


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
            raise Unsettled(
                f"{source}: {listed(map(repr, found))} could each be the {role}.",
                each_of(role, found),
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


def default_flags(names: list[Any]) -> list[Any]:
    """The columns whose names leave no doubt that they are such flags, and else any of defaults."""
    return _matching(names, _FLAG) or [
        n for n in _by_role(names, "defaults") if speaks_of_default(clean(n))
    ]


def status_flags(names: list[Any]) -> list[Any]:
    """The first column that marks being in default on a row's date, and not a default to come."""
    return _matching(names, _IN_DEFAULT)[:1]


def identifiers(names: list[Any]) -> dict[str, Any]:
    """In a portfolio's header, the first column that names the ``obligor``, and the ``loan``."""
    found: dict[str, Any] = {}
    for name in _matching(names, _IDENTIFIER) + _matching(names, _PERHAPS_IDENTIFIER):
        is_of_loan = re.search(r"account|acct|loan|facility|contract|^(id|key|ref)", words(name))
        found.setdefault("loan" if is_of_loan else "obligor", name)
    return found


def is_obligor_table(names: list[Any], options: Options) -> bool:
    """Whether a row is a header with a default flag, and an identifier or no count of obligors."""
    given = options.columns
    if _named(names, given.get("obligor")) or _named(names, given.get("score")):
        return True
    if given.get("obligors") is not None or given.get("default_rate") is not None:
        return False
    counts = set(_by_role(names, "obligors", "count")) - set(_matching(names, _PERHAPS_IDENTIFIER))
    flags = _named(names, given.get("defaults")) or table_candidates(names)["defaults"]
    is_status = given.get("defaults") is not None and options.default is not None
    are_single = is_status or _matching(names, _IDENTIFIER) or _matching(flags, _FLAG)
    return bool(flags and not counts and are_single)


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
