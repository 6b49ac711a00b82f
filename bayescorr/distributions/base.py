"""What the mixture distributions share: arguments, broadcasting, and the counts' support."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import pytensor.tensor as pt

from bayescorr.compat import pm
from bayescorr.distributions.ops import Tensor


def normal_cdf(x: Tensor) -> Tensor:
    return pt.erfc(x * -np.sqrt(0.5)) * 0.5


def normal_quantile(p: Tensor) -> Tensor:
    return -np.sqrt(2) * pt.erfcinv(2 * p)


def filled(value: Tensor, like: Tensor) -> Tensor:
    """``value`` broadcast to the shape of ``like``."""
    return pt.broadcast_to(value, like.shape)


def merged(array: Tensor, core: int) -> Tensor:
    """All the axes before the last ``core`` as one."""
    lengths = tuple(array.shape)
    split = array.ndim - core
    return array.reshape((pt.prod(pt.stack([1, *lengths[:split]])), *lengths[split:]))


def _wide(value: Any, is_count: bool) -> Tensor:
    """In 64 bits: PyTensor 2 stores 0.5 in 32, and would take its square root in as few."""
    tensor = pt.as_tensor(np.asarray(value) if hasattr(value, "to_numpy") else value)
    return tensor.astype("int64" if is_count and "int" in tensor.dtype else "float64")


class Mixture:
    """Counts that share factors. Calling the class adds a variable to the model in context."""

    signature: ClassVar[dict[str, str]]
    """Each parameter's core axes."""
    support: ClassVar[str]

    @classmethod
    def _draw(cls, batch: tuple[Any, ...], **parameters: Tensor) -> Tensor:
        raise NotImplementedError

    @classmethod
    def _log_probability(cls, value: Tensor, **parameters: Tensor) -> Tensor:
        raise NotImplementedError

    @classmethod
    def _valid(cls, **parameters: Tensor) -> list[Tensor]:
        return [parameters["n"] >= 0, abs(parameters["loading"]) < 1]

    @classmethod
    def _checked(cls, value: Tensor, **parameters: Tensor) -> Tensor:
        return pm.distributions.dist_math.check_parameters(
            cls._log_probability(value, **parameters),
            *cls._valid(**parameters),
            msg=f"the parameters of {cls.__name__} are in range",
        )

    @classmethod
    def _terms(cls, value: Tensor, **parameters: Tensor) -> Tensor:
        """The log probability as a model holds it, and so as ArviZ sees it."""
        return cls._checked(value, **parameters)

    @classmethod
    def _typical(cls, **parameters: Tensor) -> Tensor:
        return pt.floor(parameters["n"] * normal_cdf(parameters["threshold"]))

    @classmethod
    def _arguments(
        cls, given: tuple[Any, ...], options: dict[str, Any]
    ) -> tuple[list[Tensor], dict[str, Any]]:
        named = dict(zip(cls.signature, given, strict=False))
        named |= {name: options.pop(name) for name in cls.signature if name in options}
        if len(given) > len(cls.signature) or len(named) < len(cls.signature):
            raise TypeError(f"{cls.__name__} takes {', '.join(cls.signature)}.")
        tensors = {name: _wide(value, name == "n") for name, value in named.items()}
        core = {name: len(axes) for name, axes in cls.signature.items()}
        padded = {name: pt.atleast_Nd(tensors[name], n=core[name]) for name in cls.signature}

        # The obligors carry the support's shape, so they are spread over every other's buckets.
        n, extra = padded["n"], len(cls.support) - core["n"]
        for name, axes in cls.signature.items():
            if axes and name != "n":
                part = padded[name][..., 0] if len(axes) > core["n"] else padded[name]
                n = n + pt.zeros_like(part, dtype=n.dtype)
        shape = (
            np.shape(options["observed"])
            if isinstance(options.get("observed"), np.ndarray)
            else options.get("shape")
        )
        if shape is not None:
            lengths = (shape,) if isinstance(shape, int) else tuple(shape)
            n = n + pt.zeros(lengths[: len(lengths) - extra][-core["n"] :], dtype=n.dtype)
        padded["n"] = n
        return list(padded.values()), options

    @classmethod
    def _definition(cls, log_probability: Callable[..., Tensor]) -> dict[str, Any]:
        def by_name(values: tuple[Tensor, ...]) -> dict[str, Tensor]:
            return dict(zip(cls.signature, values, strict=True))

        def draw(*values: Tensor) -> Tensor:
            parameters, size = by_name(values[:-1]), values[-1]
            if isinstance(size.type, pt.TensorType):
                return cls._draw(tuple(size), **parameters)
            leading = [
                tuple(v.shape)[: v.ndim - len(cls.signature[k])] for k, v in parameters.items()
            ]
            return cls._draw(
                tuple(pt.broadcast_shape(*leading, arrays_are_shapes=True)), **parameters
            )

        def logp(value: Tensor, *values: Tensor) -> Tensor:
            return log_probability(value, **by_name(values))

        def support_point(variable: Tensor, size: Tensor, *values: Tensor) -> Tensor:
            return filled(cls._typical(**by_name(values)), variable).astype("int64")

        inputs = ",".join(f"({','.join(axes)})" for axes in cls.signature.values())
        return {
            "dist": draw,
            "logp": logp,
            "support_point": support_point,
            "signature": f"{inputs}->({','.join(cls.support)})",
            "class_name": cls.__name__,
            "dtype": "int64",
        }

    def __new__(cls, name: str, *parameters: Any, **options: Any) -> Tensor:
        arguments, options = cls._arguments(parameters, options)
        return pm.CustomDist(name, *arguments, **options, **cls._definition(cls._terms))

    @classmethod
    def dist(cls, *parameters: Any, **options: Any) -> Tensor:
        """The distribution outside any model, for `pm.logp` and `pm.draw`."""
        arguments, options = cls._arguments(parameters, options)
        return pm.CustomDist.dist(*arguments, **options, **cls._definition(cls._checked))
