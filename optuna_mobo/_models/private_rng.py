"""Run users' torch code without touching the generator that all threads share."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

_TAKE_A_GENERATOR = {
    *(torch.rand, torch.randn, torch.randint, torch.randperm, torch.normal, torch.poisson),
    *(torch.bernoulli, torch.multinomial, Tensor.bernoulli, Tensor.multinomial),
    *(Tensor.uniform_, Tensor.normal_, Tensor.log_normal_, Tensor.random_, Tensor.bernoulli_),
    *(Tensor.exponential_, Tensor.cauchy_, Tensor.geometric_),
}
_FILLS: dict[Callable, Callable] = {
    torch.rand_like: Tensor.uniform_,
    torch.randn_like: Tensor.normal_,
}


class PrivateRng(TorchFunctionMode):
    """In this context, and this thread alone, torch draws from a fresh generator of fixed seed."""

    def __init__(self, device: torch.device) -> None:
        super().__init__()
        self._generator = torch.Generator(device).manual_seed(0)

    def __torch_function__(
        self,
        func: Callable,
        types: Any,
        args: Sequence[Any] = (),
        kwargs: Mapping[str, Any] | None = None,
    ) -> Any:
        kwargs = dict(kwargs or {})
        if kwargs.get("generator") is None:
            if func in _FILLS:
                kwargs.pop("generator", None)
                return _FILLS[func](torch.empty_like(*args, **kwargs), generator=self._generator)
            if func in _TAKE_A_GENERATOR or "generator" in kwargs:  # The latter: torch.nn.init.
                kwargs["generator"] = self._generator
        return func(*args, **kwargs)
