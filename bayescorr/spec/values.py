"""Numbers given once, as a list, or by label: fixed values and the arguments of priors."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias, cast

import numpy as np

from bayescorr.display import bucket_labels, choose_from, listed
from bayescorr.errors import ModelError

Value: TypeAlias = "float | tuple[Value, ...] | FrozenMap"
_DIMS = ("segment", "grade")


class FrozenMap(Mapping[str, Any]):
    """A read-only, hashable dict that pickles. ``dim`` says what its labels are, if known."""

    def __init__(self, items: Mapping[str, Any], dim: str | None = None) -> None:
        self._items, self.dim = dict(items), dim

    def __eq__(self, other: object) -> bool:
        return super().__eq__(other) is True and self.dim == getattr(other, "dim", self.dim)

    def __getitem__(self, key: str) -> Any:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr({self.dim: self._items} if self.dim else self._items)


def _labelled(pairs: Iterable[tuple[Any, Any]], dim: Any, what: str, add_up: bool) -> FrozenMap:
    groups: dict[str, list[Any]] = {}
    for label, item in pairs:
        groups.setdefault(str(label), []).append(item)
    if (repeated := [label for label, items in groups.items() if len(items) > 1]) and not add_up:
        raise ModelError(
            f"{what} has more than one value for {listed(repeated)}. Give one for each label, as "
            "with groupby(level=0).mean()."
        )
    frozen = {
        label: _total([freeze(item, what, add_up) for item in items], what)
        for label, items in groups.items()
    }
    return FrozenMap(frozen, dim if (dim := str(dim).casefold()) in _DIMS else None)


def _total(items: list[Any], what: str) -> Value:
    if len(items) == 1:
        return items[0]
    if all(isinstance(item, FrozenMap) for item in items):
        return _labelled(
            (pair for item in items for pair in item.items()), items[0].dim, what, True
        )
    if not all(isinstance(item, float) and item >= 0 for item in items):
        raise ModelError(f"The rows of {what} that share a label must be numbers, none negative.")
    return float(np.sum(items))


def freeze(value: Any, what: str, add_up: bool = False) -> Value:
    """An immutable copy of a number, list, dict, array, Series, DataFrame or DataArray.

    A label that comes twice is refused, unless its values ``add_up``.
    """
    if isinstance(value, FrozenMap):
        return value
    if hasattr(value, "to_pandas") and value.ndim in (1, 2) and value.indexes:
        value = value.to_pandas()
    if hasattr(value, "iterrows"):
        return _labelled(value.iterrows(), value.index.name, what, add_up)
    if hasattr(value, "droplevel") and value.index.nlevels > 1:
        parts = value.groupby(level=0, sort=False, dropna=False, observed=True)
        pairs = ((label, part.droplevel(0)) for label, part in parts)
        return _labelled(pairs, value.index.names[0], what, add_up)
    if hasattr(value, "droplevel"):
        return _labelled(value.items(), value.index.name, what, add_up)
    if hasattr(value, "items"):
        (key, inner), *others = [*value.items()] or [(None, None)]
        if key in _DIMS and not others and hasattr(inner, "items"):
            return FrozenMap(cast(FrozenMap, freeze(inner, what, add_up)), key)
        return _labelled(value.items(), None, what, add_up)
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple | range):
        return tuple(freeze(item, what) for item in value)
    if isinstance(value, bool) or not isinstance(value, Real) or np.isnan(float(value)):
        raise ModelError(f"{what} must be a number, or numbers by label, not {value!r}.")
    return float(value)


def thaw(value: Any) -> Any:
    """The same value in plain dicts and lists."""
    if isinstance(value, Mapping):
        plain = {label: thaw(item) for label, item in value.items()}
        return {dim: plain} if (dim := getattr(value, "dim", None)) else plain
    return [thaw(item) for item in value] if isinstance(value, tuple) else value


def numbers_in(value: Value) -> list[float]:
    """Every number in a value."""
    if isinstance(value, float):
        return [value]
    items = value.values() if isinstance(value, Mapping) else value
    return [number for item in items for number in numbers_in(item)]


def pairwise(function: Callable[[float, float], float], first: Value, second: Value) -> Value:
    """A function of the matching numbers of two values."""
    if isinstance(first, float) and isinstance(second, float):
        return function(first, second)
    if isinstance(first, tuple) and isinstance(second, tuple) and len(first) == len(second):
        return tuple(pairwise(function, *pair) for pair in zip(first, second, strict=True))
    if isinstance(first, FrozenMap) and isinstance(second, FrozenMap) and {*first} == {*second}:
        return FrozenMap({k: pairwise(function, first[k], second[k]) for k in first}, first.dim)
    raise ModelError(f"{thaw(first)} and {thaw(second)} must have the same labels or length.")


def _depth(value: Value) -> int:
    """Along how many axes a value varies."""
    if isinstance(value, float):
        return 0
    return 1 + max(map(_depth, value.values() if isinstance(value, Mapping) else value), default=0)


def by_label(value: Value, axes: Mapping[str, Sequence[Any]], what: str) -> np.ndarray:
    """An array over ``axes``, with NaN where a dict names no value.

    A dict's keys are labels of any one axis; its values may be dicts over the other axes. Labels
    that fit both segments and grades must say which they are, unless both are given, in that order.
    """
    shape = tuple(len(labels) for labels in axes.values())
    if isinstance(value, float):
        return np.full(shape, value)
    if not axes:
        raise ModelError(f"{what} is one number in this model, but several were given.")
    if isinstance(value, tuple):
        try:
            return np.broadcast_to(np.array(value, dtype=float), shape).copy()
        except (ValueError, TypeError):
            sizes = " by ".join(f"{len(labels)} ({dim})" for dim, labels in axes.items())
            raise ModelError(f"{what} needs {sizes} values.") from None
    fitting = [dim for dim, labels in axes.items() if set(value) <= set(map(str, labels))]
    if value.dim in fitting or (value.dim in axes and set(_DIMS) <= set(axes)):
        fitting = [dim for dim in fitting if dim == value.dim]
    elif value and set(_DIMS) <= set(fitting) and _depth(value) < len(axes):
        raise ModelError(
            f"{what} is given for {listed(value)}, which could be segments or grades. Say which: "
            "write {'grade': {...}} or {'segment': {...}}, or name the index of a Series."
        )
    for dim in fitting[:1]:
        names, array = [str(label) for label in axes[dim]], np.full(shape, np.nan)
        rest = {other: labels for other, labels in axes.items() if other != dim}
        for label, item in value.items():
            entry = by_label(item, rest, what)
            np.moveaxis(array, list(axes).index(dim), 0)[names.index(label)] = entry
        return array
    buckets = bucket_labels(list(axes.values()))
    if len(axes) > 1 and set(value) <= set(buckets) and _depth(value) == 1:  # as our tables have
        return np.reshape([value.get(label, np.nan) for label in buckets], shape)
    known = "; ".join(f"{dim}: {listed(labels, 25)}" for dim, labels in axes.items())
    raise ModelError(f"{what} is given for {listed(value)}, but its labels are {known}.")


def checked_weights(names: list[str], weights: Any, kind: str) -> np.ndarray:
    if weights is None:
        raise ModelError(f"Give weights that sum to one for the {kind}s {listed(names)}.")
    frozen = freeze(weights, "weights")
    for name in frozen if isinstance(frozen, FrozenMap) else ():
        if name not in names:
            raise ModelError(f"weights has no {kind} {name!r}. {choose_from(name, names)}")
    values = by_label(frozen, {kind: names}, "weights")
    if np.isnan(values).any():
        raise ModelError(f"weights has no value for {listed(np.array(names)[np.isnan(values)])}.")
    if (values < 0).any() or abs(values.sum() - 1) > 1e-6:
        raise ModelError(
            f"weights must be fractions that sum to one, but {listed(f'{w:g}' for w in values)} "
            f"sum to {values.sum():.7g}."
        )
    return values / values.sum()
