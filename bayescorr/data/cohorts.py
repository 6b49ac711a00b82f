"""`cohorts`: rating histories of individual obligors as a panel of counts or migrations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescorr.data.advice import advised
from bayescorr.data.bucket_rates import outcome_of
from bayescorr.data.doubts import Assumption, Choice, Unsettled, warn_of
from bayescorr.data.flagged import Snapshots
from bayescorr.data.grades import agency_rank, default_labels, letter_grade, withdrawal_labels
from bayescorr.data.histories import IN_DEFAULT, LAPSED, History, load_history
from bayescorr.data.horizons import with_horizon
from bayescorr.data.panel import Panel
from bayescorr.data.periods import label_at
from bayescorr.data.proposing import order
from bayescorr.data.proposing.decisions import Reading
from bayescorr.data.readers.options import Options, check_months
from bayescorr.data.readers.sheets import as_labels
from bayescorr.data.rows import MEASURES, Rows
from bayescorr.data.tidy import MAX_CELLS, panel_from_rows
from bayescorr.display import choose_from, counted, listed
from bayescorr.errors import DataError

DEFAULT, WITHDRAWN = "D", "WR"
_COLUMNS = ("obligor", "date", "rating", "segment", "agency", "valid_to", "defaults")


@dataclass(frozen=True)
class _Schedule:
    """When cohorts are formed, and for how long they are followed."""

    start: Any
    end: Any
    start_month: int
    step: int
    horizon: int


@dataclass(frozen=True, eq=False)
class _Moves:
    counts: np.ndarray
    """Over ``[period, segment, starting grade, end state]``."""
    periods: list[Any]
    span: str
    notes: list[str]


def _states(
    history: History, default: Any, withdrawn: Any, notches: str | Mapping[str, str]
) -> tuple[np.ndarray, list[str], str]:
    """Each rating's state, the states (grades, default, withdrawal), and a note."""
    ratings = history.ratings
    ended = []
    for name, given, guess in (
        ("default", default, default_labels),
        ("withdrawn", withdrawn, withdrawal_labels),
    ):
        labels = as_labels(given)
        if labels and not set(labels) & set(ratings):
            raise DataError(
                f"{history.source}: {name}={given!r} is not among {listed(ratings, 30)}."
            )
        ended.append(guess(ratings) if labels is None else [r for r in ratings if r in labels])
    defaults = [r for r in ratings if r in ended[0] or r == IN_DEFAULT]
    withdrawals = [r for r in ratings if (r in ended[1] and r not in defaults) or r == LAPSED]
    rated = [rating for rating in ratings if rating not in defaults + withdrawals]
    if not rated:
        raise DataError(f"{history.source} has no rating but default or withdrawal.")
    if isinstance(notches, Mapping):
        grade_of = {rating: str(notches.get(rating, rating)) for rating in rated}
    elif notches == "fold" and all(map(agency_rank, rated)):
        # One name for each letter: BBB where Moody's Baa appears beside it.
        letters = sorted(
            {letter_grade(rating) for rating in rated}, key=lambda g: (not g.isupper(), g)
        )
        names: dict[Any, str] = {}
        for letter in letters:
            names.setdefault(agency_rank(letter), letter)
        grade_of = {rating: names[agency_rank(letter_grade(rating))] for rating in rated}
    else:
        grade_of = {r: (r.rstrip("+-") or r) if notches == "fold" else r for r in rated}
    grades = list(dict.fromkeys(grade_of.values()))
    default_state = "Default" if DEFAULT in grades else DEFAULT
    states = [*grades, default_state, WITHDRAWN]
    state_of = (
        grade_of | dict.fromkeys(defaults, default_state) | dict.fromkeys(withdrawals, WITHDRAWN)
    )
    marks = defaults + [
        f"what {history.flag!r} marks" for flags in [history.flagged] if flags is not None
    ]
    note = f"Default is {listed(marks) or 'never recorded'}"
    note += f"; withdrawal is {listed(withdrawals)}." if withdrawals else "."
    note += f" {len(rated)} ratings were folded into {len(grades)} grades." * (
        len(grades) < len(rated)
    )
    if not marks and default is None:
        note = Assumption(
            f"{note} Name a rating that means default with default=, or a column of default flags "
            "with defaults=. If there was none, pass default=[]."
        )
    return np.array([states.index(state_of[rating]) for rating in ratings], np.int16), states, note


def _day(date: Any, name: str) -> int:
    try:
        return int(np.datetime64(pd.Timestamp(str(date)).date(), "D").astype(int))
    except ValueError:
        raise DataError(f"{name}={date!r} is not a date.") from None


def _starts(first_day: int, last_day: int, start_month: int, step: int, horizon: int) -> np.ndarray:
    """The months, counted from 1970, that start each whole window."""
    first, last = (
        np.datetime64(day, "D").astype("datetime64[M]").astype(int)
        for day in (first_day - 1, last_day + 1)
    )
    first += 1
    return np.arange(first + (start_month - 1 - first) % np.gcd(step, 12), last - horizon + 1, step)


def _label_form(start_month: int, step: int) -> str:
    if step % 12 == 0 and start_month == 1:
        return "year"
    return "quarter" if step == 3 and start_month % 3 == 1 else "month"


def _windows(history: History, schedule: _Schedule) -> tuple[np.ndarray, np.ndarray, str]:
    """Each window's start, as a month from 1970 or a number; its first day and the next one's."""
    first = int(history.day.min())
    last = int(history.day.max())
    start = schedule.start
    end = schedule.end
    if history.numbered:
        first, last = (
            int(own if given is None else given) for given, own in ((start, first), (end, last))
        )
        starts = np.arange(first, last)
        return starts, np.array([starts, starts + 1]), f"time {first} to {last}"
    first = first if start is None else _day(start, "start")
    last = last if end is None else _day(f"{end}-12-31" if isinstance(end, int) else end, "end")
    months = _starts(first, last, schedule.start_month, schedule.step, schedule.horizon)
    days = (
        np.array([months, months + schedule.horizon])
        .astype("datetime64[M]")
        .astype("datetime64[D]")
    )
    return (
        months,
        days.astype(np.int32),
        f"{np.datetime64(first, 'D')} to {np.datetime64(last, 'D')}",
    )


def _labels(history: History, starts: Sequence[int], schedule: _Schedule) -> list[Any]:
    form = _label_form(schedule.start_month, schedule.step)
    return [int(t) if history.numbered else label_at(int(t) + 12 * 1970, form) for t in starts]


def _stable_order(key: np.ndarray) -> np.ndarray:
    """Sorting numbers that carry their own position is several times quicker than `argsort`."""
    bits = len(key).bit_length()
    if int(key.max()).bit_length() + bits > 63:
        return np.argsort(key, kind="stable")
    return np.sort(key << bits | np.arange(len(key))) & (2**bits - 1)


def _count_moves(
    history: History, state: np.ndarray, n_states: int, days: np.ndarray
) -> np.ndarray:
    """Counts over ``[period, segment, starting state, end state]``, in one pass."""
    default = n_states - 2
    # Among one day's records the last holds, unless one is a default.
    calendar = np.arange(history.day.min(), history.day.max() + 1)
    day = history.day - history.day.min()
    order = _stable_order(2 * (history.obligor * len(calendar) + day) + (state == default))
    obligor, state = history.obligor[order], state[order]
    # A record's slot is the first boundary to see it.
    slot = np.searchsorted(days, calendar).astype(np.int32)[day[order]]

    # An obligor's records between two boundaries are one event.
    last = np.flatnonzero(np.r_[(obligor[1:] != obligor[:-1]) | (slot[1:] != slot[:-1]), True])
    defaulted = np.diff(np.cumsum(state == default, dtype=np.int32)[last], prepend=0) > 0
    obligor = obligor[last]
    slot = slot[last]
    state = state[last]
    segment = history.segment[order[last]]
    continues = np.r_[obligor[1:] == obligor[:-1], False]
    following = np.where(continues, np.roll(slot, -1), len(days))
    outcome = np.roll(np.where(defaulted, default, state), -1)

    periods, buckets = len(days) - 1, max(len(history.segments), 1) * n_states
    bucket = segment.astype(np.int64) * n_states + state
    moves = continues & (following <= periods)
    cell = ((following[moves] - 1) * buckets + bucket[moves]) * n_states + outcome[moves]
    counts = np.bincount(cell, minlength=periods * buckets * n_states).reshape(
        periods, -1, n_states, n_states
    )
    # Between events a rating stays: add one from its first period up to the last without one.
    size = (periods + 2) * buckets
    entering = np.bincount(slot.astype(np.int64) * buckets + bucket, minlength=size)
    leaving = np.bincount(
        np.maximum(following - 1, slot).astype(np.int64) * buckets + bucket, minlength=size
    )
    stays = (entering - leaving).reshape(periods + 2, -1, n_states).cumsum(axis=0)[:periods]
    return counts + stays[..., None] * np.eye(n_states, dtype=np.int64)


def _room_for(history: History, periods: int, n_states: int, span: str) -> np.ndarray:
    if not periods:
        raise DataError(
            f"{history.source}: {span} holds no whole period. Pass end= if observation went on."
        )
    segments = max(len(history.segments), 1)
    if periods * segments * n_states**2 > MAX_CELLS:
        raise DataError(
            f"{history.source}: {counted(n_states, 'rating')} and "
            f"{counted(len(history.segments), 'segment')} "
            f"from {span} make more than the limit of {MAX_CELLS:,} cells."
        )
    return np.zeros((periods, segments, n_states - 2, n_states), int)


def _of_events(history: History, state: np.ndarray, n_states: int, schedule: _Schedule) -> _Moves:
    starts, (begin, finish), span = _windows(history, schedule)
    counts = _room_for(history, len(starts), n_states, span)
    open_at_once = schedule.horizon // schedule.step
    for first in range(min(open_at_once, len(starts))):
        series = slice(first, None, open_at_once)
        days = np.r_[begin[series], finish[series][-1]]
        counts[series] = _count_moves(history, state, n_states, days)[:, :, :-2]
    return _Moves(counts, _labels(history, starts.tolist(), schedule), span, [])


def _of_snapshots(
    snapshots: Snapshots, state: np.ndarray, n_states: int, schedule: _Schedule
) -> _Moves:
    history, taken = snapshots.history, list(snapshots.rows)
    length = 1 if history.numbered else schedule.horizon
    if not history.numbered:
        # Snapshots may be dated a few days off a month's start, or only in another month.
        if schedule.start_month == 1 and all(month % np.gcd(schedule.step, 12) for month in taken):
            schedule = replace(schedule, start_month=taken[0] % 12 + 1)
        first, last = (np.datetime64(month, "M") for month in (taken[0], taken[-1]))
        schedule = replace(
            schedule, start=schedule.start or f"{first}-01", end=schedule.end or f"{last}-01"
        )
    possible, _, span = _windows(history, schedule)
    starts = [t for t in possible.tolist() if t in taken and t + length in taken]
    if not starts:
        raise DataError(
            f"{history.source}: a migration needs a snapshot at its period's start and one at its "
            f"end, and {span} has no such pair. For defaults alone, use bayescorr.read."
        )
    looks_ahead, note = snapshots.flag_horizon(length)
    counts = _room_for(history, len(starts), n_states, span)
    for at, start in enumerate(starts):
        counts[at] = snapshots.count_moves(state, n_states, start, length, looks_ahead)[:, :-2]
    absent = "An obligor that is not flagged, and is not in the snapshot at the end, is withdrawn."
    notes = [note, absent, *snapshots.doubts(looks_ahead)]
    return _Moves(counts, _labels(history, starts, schedule), span, notes)


def _moves(history: History, state: np.ndarray, n_states: int, schedule: _Schedule) -> _Moves:
    if history.numbered and schedule.step != schedule.horizon:
        raise DataError(f"{history.source}: step= needs dates, and these times are only numbered.")
    flagged, default = history.flagged, n_states - 2
    if flagged is None or (state[flagged] == default).all():  # the flag adds nothing
        return _of_events(history, state, n_states, schedule)
    if snapshots := Snapshots.of(history, flagged):
        return _of_snapshots(snapshots, state, n_states, schedule)
    return _of_events(history, np.where(flagged, default, state), n_states, schedule)


def _rows(history: History, moves: _Moves, states: list[str], kind: str, withdrawals: str) -> Rows:
    axes = {"period": moves.periods, "segment": history.segments or [""], "grade": states[:-2]}
    keys = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)).to_frame(index=False)
    counts, notes = moves.counts.reshape(len(keys), -1).astype(float), []
    keys, counts = keys[counts.any(axis=1)], counts[counts.any(axis=1)]
    if kind == "counts":
        exposed = counts.sum(axis=1) - counts[:, -1] * (withdrawals == "exclude")
        frame = keys.assign(obligors=exposed, defaults=counts[:, -2])
        fate = "were left out of their cohort" if withdrawals == "exclude" else "count as survivors"
        if counts[:, -1].any():
            notes.append(f"{counted(counts[:, -1].sum(), 'withdrawal')} {fate}.")
    else:
        kept = [i for i in range(len(states)) if i < len(states) - 1 or counts[:, i].any()]
        frame = keys.loc[keys.index.repeat(len(kept))].assign(
            to_grade=[states[i] for i in kept] * len(keys), count=counts[:, kept].ravel()
        )
    frame = frame.assign(place="cohort").reset_index(drop=True)
    if frame.empty:
        raise DataError(
            f"{history.source}: nobody has a grade at the start of any period from {moves.span}."
        )
    frame = frame if history.segments else frame.drop(columns="segment")
    cells = {str(n): c.to_numpy(float if n in MEASURES else object) for n, c in frame.items()}
    return Rows(cells, history.source, notes)


def _cohorts(source: Any, given: Choice) -> tuple[Panel, list[str]]:
    history = source
    if not isinstance(source, History):
        columns = {role: given[role] for role in _COLUMNS}
        history = load_history(
            source, columns, given["dayfirst"], given["encoding"], given["blank"]
        )
    state_of, states, meaning = _states(
        history, given["default"], given["withdrawn"], given["notches"]
    )
    step, horizon = given["step"] or given["horizon"], given["horizon"]
    schedule = _Schedule(given["start"], given["end"], given["start_month"], step, horizon)
    moves = _moves(history, state_of[history.rating], len(states), schedule)
    records = counted(len(history.day), "record")
    observed = f"Cohorts of {records}, observed from {moves.span}; whole periods only."
    reading = Reading(history.source, {"grade_order": given["grade_order"], "horizon": horizon})
    reading.notes += [observed, meaning, *moves.notes, *history.notes]

    def arranged() -> tuple[Panel, list[str]]:
        rows = _rows(history, moves, states, given["kind"], given["withdrawals"])
        options = Options(
            grade_order=reading.options.grade_order,
            period_months=None if history.numbered else step,
            default=(states[-2],),
            withdrawn=(WITHDRAWN,) * bool(moves.counts[..., -1].any()),
        )
        return panel_from_rows(rows, options), rows.notes

    order.propose(arranged()[0], reading, in_order=False)
    panel, noted = arranged()
    notes = [*reading.notes, *noted]
    panel = panel._as_read(notes, {**given, **history.columns, **reading.arguments})
    return panel if step == horizon else with_horizon(panel, horizon, False), notes


def cohorts(
    history: Any,
    *,
    kind: str = "counts",
    start_month: int = 1,
    horizon: int = 12,
    start: Any = None,
    end: Any = None,
    default: str | Sequence[str] | None = None,
    withdrawn: str | Sequence[str] | None = None,
    withdrawals: str = "exclude",
    notches: str | Mapping[str, str] = "fold",
    grade_order: Sequence[Any] | None = None,
    obligor: str | None = None,
    date: str | None = None,
    rating: str | None = None,
    segment: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    step: int | None = None,
    agency: str | None = None,
    valid_to: str | None = None,
    blank: str | None = None,
    defaults: str | None = None,
) -> Panel:
    """A panel of cohorts, from records of each obligor's rating.

    A cohort holds the obligors with a grade on the period's first day, records of that day
    included. The period runs up to and including the next one's first day. Within it:

    - any default is the outcome, whatever rating or withdrawal comes before or after;
    - otherwise the last record is, and among one day's records the last in the source;
    - an obligor that is rated again after default or withdrawal joins the next cohort.

    Snapshots with a default flag, as `bayescorr.read` takes, give migrations too. An obligor
    defaults if its flag says so, and is withdrawn if the snapshot at the period's end lacks it.

    Parameters
    ----------
    history : path or DataFrame
        With columns for the obligor, the date, the rating and optionally a segment.
    kind : {"counts", "migrations"}
    start_month : int
        The calendar month in which cohorts are formed.
    horizon : int
        The months for which a cohort is followed.
    step : int, optional
        The months between the starts of cohorts; by default the horizon. Less gives overlapping
        windows. Times that are only numbered give a period from each number to the next.
    start, end : dates, optional
        The span of observation; by default, that of the records. Only whole periods are kept.
    default, withdrawn : label or list of labels, optional
        By default D, SD, RD and the like, and WR, NR and the like.
    withdrawals : {"exclude", "survive"}
        For counts, whether an obligor withdrawn by the period's end leaves its cohort or survives.
    notches : {"fold", "keep"} or dict
        Fold BBB+ and Baa1 into their letters, keep them, or map ratings to grades.
    grade_order : list, optional
    obligor, date, rating, segment, agency, valid_to, defaults : str, optional
        Column names, where the usual ones are not used. A rating that reaches its ``valid_to``
        date without a successor is withdrawn. ``defaults`` is the column of default flags.
    blank : {"missing", "withdrawn"}, optional
        What a blank rating means.
    dayfirst, encoding : optional
        As in `bayescorr.read`.
    """
    given = dict(locals())
    del given["history"]
    for name, value, choices in (
        ("kind", kind, ("counts", "migrations")),
        ("withdrawals", withdrawals, ("exclude", "survive")),
        ("notches", "keep" if isinstance(notches, Mapping) else notches, ("fold", "keep")),
        ("start_month", start_month, tuple(range(1, 13))),
    ):
        if value not in choices:
            raise DataError(f"{name}={value!r} is not offered. {choose_from(value, choices)}")
    check_months(horizon, "horizon")
    check_months(step := horizon if step is None else step, "step")
    if horizon % step:
        raise DataError(f"step must divide the horizon of {horizon} months, which {step} does not.")
    try:
        panel, notes = _cohorts(history, given)
    except Unsettled as doubt:
        raise advised(
            doubt, lambda more: outcome_of(_cohorts(history, {**given, **more})[0]), 8
        ) from None
    warn_of(notes, panel.source)
    return panel
