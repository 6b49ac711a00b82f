"""Everything that differs between PyMC 5 (PyTensor 2, ArviZ 0) and PyMC 6 (PyTensor 3, ArviZ 1)."""

import copy
import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from tempfile import TemporaryDirectory
from threading import RLock
from typing import Any
from unittest.mock import patch

import pytensor
import xarray as xr
from arviz_stats import utils as arviz_utils
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import ancestors as ancestors
from pytensor.tensor import subtensor
from pytensor.tensor.rewriting.shape import ShapeFeature

from bayescorr.held_warnings import held_back

# ArviZ 0.23 announces its successor on import, and notes the day in the home folder.
with held_back(FutureWarning):
    try:
        import arviz
    except OSError:
        with TemporaryDirectory() as home, patch.dict(os.environ, HOME=home, USERPROFILE=home):
            import arviz
    import pymc as pm

_changing_flags = RLock()


@contextmanager
def own_graphs(**flags: Any) -> Iterator[None]:
    """PyTensor's flags for building and compiling the package's graphs, whatever the user's are.

    The kernels need double precision, and a stack trace for every node is a third of the building.
    The flags are global, so two threads that changed them at once could leave them changed.
    """
    flags |= {"floatX": "float64", "traceback__limit": 0}
    with _changing_flags, pytensor.config.change_flags(**flags):
        yield


class PortableOp(Op):
    """An op that defines `pullback` and `output_shapes`, and works under either PyTensor."""

    def output_shapes(self, shapes: Sequence[Sequence[Any]]) -> list[tuple[Any, ...]]:
        raise NotImplementedError

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return self.output_shapes(arguments[-1])  # PyTensor 2 passes the graph first

    if not hasattr(Op, "pullback"):

        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            return self.pullback(inputs, outputs, cotangents)


def normal_log_cdf(x: Any) -> Any:
    if pm.__version__.startswith("5."):  # whose own uses erfcx, which it cannot give to JAX
        return pytensor.tensor.log(pytensor.tensor.erfc(x * -(0.5**0.5)) / 2)
    return pm.logcdf(pm.Normal.dist(), x)


def ready_for_gradient(log_density: Any) -> Any:
    """PyMC 5 simplifies a density without knowing its shapes, and then loops for ever on 0 / x."""
    return stabilised([log_density])[0] if pm.__version__.startswith("5.") else log_density


def stabilised(outputs: list[Any]) -> list[Any]:
    """With the rewrites that PyMC relies on, such as that of ``log(sum(exp(x)))``."""
    graph = FunctionGraph(outputs=outputs, copy_inputs=False, features=[ShapeFeature()])
    return list(rewrite_graph(graph, include=("canonicalize", "stabilize")).outputs)


def is_restricted(model: Any, rv: Any) -> bool:
    """Whether a variable has a transform of the user's, such as an order, which draws ignore."""
    transform = model.rvs_to_transforms[rv]
    usual = pm.distributions.transforms._default_transform(rv.owner.op, rv)
    return transform is not None and type(transform) is not type(usual)


def gather_node(scatter: Any) -> Any:
    """The node that reads through the indices that an ``inc_subtensor`` node writes through."""
    kind = getattr(subtensor, type(scatter.op).__name__.replace("Inc", ""))
    op = kind(scatter.op.idx_list) if "idx_list" in kind.__props__ else kind()
    return op.make_node(scatter.inputs[0], *scatter.inputs[2:])


def with_checks_as_zero_density(outputs: list[Any]) -> list[Any]:
    """Copies in which a distribution with an invalid argument has no density."""
    graph = FunctionGraph(outputs=outputs, clone=True, copy_inputs=False, copy_orphans=False)
    in2out(pm.logprob.utils.local_check_parameter_to_ninf_switch).rewrite(graph)
    return list(graph.outputs)


class _Group(xr.Dataset):
    """A Dataset that answers as the node of a tree does, and passes assignments on to it."""

    __slots__ = ("_node",)

    @classmethod
    def instead_of(cls, found: Any) -> Any:
        if not isinstance(found, xr.DataTree):
            return found
        group = cls(found.data_vars, found.coords, found.attrs)
        group._node = found
        return group

    def __setitem__(self, key: Any, value: Any) -> None:
        super().__setitem__(key, value)
        if hasattr(self, "_node"):  # a Dataset derived from this one has none
            self._node[key] = value

    def to_dataset(self) -> xr.Dataset:
        return xr.Dataset(self.data_vars, self.coords, self.attrs)

    ds = dataset = property(to_dataset)


class _Names(tuple[str, ...]):
    def __call__(self) -> list[str]:
        return [name.lstrip("/") for name in self if name != "/"]


class _Tree(xr.DataTree):
    """A DataTree with what ArviZ 0, which takes no DataTree, asks of an InferenceData."""

    __slots__ = ()

    @property
    def groups(self) -> _Names:
        return _Names(super().groups)

    def add_groups(self, group_dict: Mapping[str, xr.Dataset] | None = None, **groups: Any) -> None:
        for name, group in {**(group_dict or {}), **groups}.items():
            if name in self.children:
                raise ValueError(f"{name} group already exists.")
            self[name] = xr.DataTree(group)

    def extend(self, other: Any, join: str = "left") -> None:
        """Take the other's groups. Where both have one, ``join`` says whose is kept."""
        for name in other.groups():
            if join == "right" or name not in self.children:
                self[name] = xr.DataTree(xr.Dataset(other[name].data_vars, attrs=other[name].attrs))

    def __getattr__(self, name: str) -> Any:
        return _Group.instead_of(super().__getattr__(name))

    def __getitem__(self, key: str) -> Any:
        return _Group.instead_of(super().__getitem__(key))


def for_arviz(tree: xr.DataTree) -> xr.DataTree:
    """The same tree, in a form that the installed ArviZ accepts."""
    if not arviz.__version__.startswith("0."):
        return tree
    arviz.InferenceData.register(_Tree)
    return _Tree(tree.to_dataset(), {name: child.copy() for name, child in tree.children.items()})


_Scores: Any = getattr(arviz_utils, "ELPDDataLOO", arviz_utils.ELPDData)
_SCORES_FIELDS = [field.name for field in dataclasses.fields(_Scores)]

if arviz.__version__.startswith("0."):

    class _ScoresOfBoth(arviz.ELPDData, _Scores):
        """ArviZ 0's series of leave-one-out results, which is ArviZ 1's dataclass too."""

        _metadata = [*_SCORES_FIELDS, "refitted"]  # noqa: RUF012

        def __init__(self, **fields: Any) -> None:
            scores = _Scores(**fields)
            entries = {"elpd_loo": scores.elpd, "se": scores.se, "p_loo": scores.p}
            entries |= {name: fields[name] for name in ("n_samples", "n_data_points", "warning")}
            entries |= {"loo_i": scores.elpd_i, "pareto_k": scores.pareto_k}
            entries |= {"scale": scores.scale, "good_k": scores.good_k}
            entries |= {"elpd": scores.elpd, "p": scores.p, "elpd_i": scores.elpd_i}
            super().__init__(list(entries.values()), list(entries), dtype=object)
            for name in _SCORES_FIELDS:
                object.__setattr__(self, name, getattr(scores, name))

        def __getitem__(self, key: Any) -> Any:
            is_field = isinstance(key, str) and key in _SCORES_FIELDS
            return getattr(self, key) if is_field else super().__getitem__(key)

        def copy(self, deep: bool = True) -> "_ScoresOfBoth":
            copied = copy.deepcopy if deep else copy.copy
            twin = _ScoresOfBoth(**{name: copied(getattr(self, name)) for name in _SCORES_FIELDS})
            twin.refitted = getattr(self, "refitted", ())
            return twin

        def __bool__(self) -> bool:
            return True


def scores_for_arviz(scores: Any) -> Any:
    """Leave-one-out results of ``arviz_stats``, in a form that the installed ArviZ accepts."""
    if not arviz.__version__.startswith("0."):
        return scores
    return _ScoresOfBoth(**{name: getattr(scores, name) for name in _SCORES_FIELDS})
