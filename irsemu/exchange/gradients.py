"""The link's own NumPy code as a step that torch can differentiate."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from irs_link.arrays import Array

Forward = Callable[[Array], Array]
# The input, and the gradient in the output -> the gradient in the input.
Backward = Callable[[Array, Array], Array]


def _array(tensor: Tensor) -> Array:
    return tensor.detach().cpu().resolve_conj().resolve_neg().numpy()


class _Step(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, given: Tensor, forward: Forward, backward: Backward) -> Tensor:
        ctx.save_for_backward(given)
        ctx.carry_back = backward
        found = torch.from_numpy(forward(_array(given)))
        is_single = given.dtype == torch.float32 and found.is_complex()
        return found.to(given.device, torch.complex64 if is_single else found.dtype)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, pull: Tensor) -> tuple[Tensor, None, None]:
        (given,) = ctx.saved_tensors
        return torch.from_numpy(ctx.carry_back(_array(given), _array(pull))).to(given), None, None


def floating(given: Tensor) -> Tensor:
    """Return a tensor in single precision at least. Integers and halves would round the answer."""
    return given.to(torch.promote_types(given.dtype, torch.float32))


def differentiable(given: Tensor, forward: Forward, backward: Backward) -> Tensor:
    """Return `forward` of a tensor, in its precision and on its device."""
    result: Tensor = _Step.apply(given, forward, backward)  # type: ignore[no-untyped-call]
    return result
