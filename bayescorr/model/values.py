"""Numbers given once, as a list, or by label: fixed values and the arguments of priors."""

from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from bayescorr.display import listed
from bayescorr.errors import ModelError

Value: TypeAlias = "float | tuple[Value, ...] | FrozenMap"


class FrozenMap(Mapping[str, Any]):
    """A read-only, hashable dict that pickles."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> Any:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def freeze(value: Any, what: str) -> Value:
    """An immutable copy of a number, list, dict, array, Series, DataFrame or DataArray."""
    if hasattr(value, "to_pandas") and value.ndim in (1, 2) and value.indexes:
        value = value.to_pandas()
    if hasattr(value, "columns"):
        value = value.to_dict("index")
    if hasattr(value, "items"):
        return FrozenMap({str(label): freeze(item, what) for label, item in value.items()})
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
        return {label: thaw(item) for label, item in value.items()}
    return [thaw(item) for item in value] if isinstance(value, tuple) else value


def numbers_in(value: Value) -> list[float]:
    """Every number in a value."""
    if isinstance(value, float):
        return [value]
    items = value.values() if isinstance(value, Mapping) else value
    return [number for item in items for number in numbers_in(item)]


def by_label(value: Value, axes: Mapping[str, Sequence[Any]], what: str) -> np.ndarray:
    """An array over ``axes``, with NaN where a dict names no value.

    A dict's keys are labels of any one axis; its values may be dicts over the other axes.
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
    for axis, (dim, labels) in enumerate(axes.items()):
        names = [str(label) for label in labels]
        if set(value) <= set(names):
            rest = {other: labels for other, labels in axes.items() if other != dim}
            array = np.full(shape, np.nan)
            for label, item in value.items():
                np.moveaxis(array, axis, 0)[names.index(label)] = by_label(item, rest, what)
            return array
    known = "; ".join(f"{dim}: {listed(labels, 25)}" for dim, labels in axes.items())
    raise ModelError(f"{what} is given for {listed(value)}, but its labels are {known}.")
