"""The ops under PyTensor's numba and JAX back ends. Importing this registers them."""

from contextlib import suppress
from typing import Any

from pytensor.compile import optdb
from pytensor.graph.rewriting.basic import GraphRewriter

from bayescorr.distributions.ops import KernelOp

# Without these names, or a folder for their cache, numba runs `perform`, which is only slower.
with suppress(ImportError, OSError):
    from numba.types import ExternalFunction  # noqa: F401  (`Kernel.caller` needs it)
    from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

    @register_funcify_and_cache_key(KernelOp)
    def _numba_version(op: KernelOp, **_: Any) -> tuple[Any, str]:
        return op.kernel.caller, op.kernel.digest


class _LoadJaxForms(GraphRewriter):
    """Changes nothing. It runs when a graph is prepared for JAX, which need not be installed."""

    def apply(self, fgraph: Any) -> None:
        import bayescorr.distributions.jax_forms  # noqa: F401


optdb.register("bayescorr_jax_forms", _LoadJaxForms(), "jax", position=100, overwrite_existing=True)
