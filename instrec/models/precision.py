"""The precisions `bf16-true`, `16-true` and `64-true`, for the networks alone.

Lightning would also round the audio and the front end's filters, so that a network would learn
from other features than those that it tags with. Here they stay in float32.
"""

from contextlib import ExitStack
from typing import Any

import torch
from lightning import LightningModule
from lightning.pytorch.plugins import DoublePrecision, HalfPrecision, Precision
from torch import nn
from torch.optim import Optimizer

from instrec.networks.base import Network
from instrec.networks.mtf import SVM
from instrec.networks.wavegan import Critic, Generator

_DTYPES = {"bf16-true": torch.bfloat16, "16-true": torch.float16, "64-true": torch.float64}


class NetworkPrecision(Precision):
    """While a trainer runs, each network computes in this precision and returns float32."""

    def __init__(self, precision: Any) -> None:
        super().__init__()
        self.precision, self._dtype = precision, _DTYPES[precision]
        self._undo, self._converted = ExitStack(), set[nn.Module]()

    def convert_module(self, module: nn.Module) -> nn.Module:
        for each in set(module.modules()) - self._converted:
            # scikit-learn fits the SVM, whatever the precision.
            if isinstance(each, Network | Generator | Critic) and not isinstance(each, SVM):
                self._convert(each)
        return module

    def _convert(self, network: nn.Module) -> None:
        dtype = self._dtype
        self._converted.add(network.to(dtype))
        self._undo.callback(network.float)
        self._undo.enter_context(network.register_forward_pre_hook(lambda _, x: x[0].to(dtype)))
        self._undo.enter_context(network.register_forward_hook(lambda _, x, y: y.float()))

    def optimizer_step(self, optimizer: Any, *args: Any, **options: Any) -> Any:
        if self._dtype == torch.float16:
            _raise_adams_eps(optimizer)
        return super().optimizer_step(optimizer, *args, **options)

    def teardown(self) -> None:
        self._undo.close()
        self._converted.clear()


def set_up_precision(module: LightningModule) -> None:
    """A module's `configure_model`. That runs before a checkpoint loads, so none loses bits."""
    try:
        strategy = module.trainer.strategy
    except RuntimeError:  # `load_from_checkpoint` calls it without a trainer.
        return
    if type(strategy.precision_plugin) in (HalfPrecision, DoublePrecision):
        strategy.precision_plugin = NetworkPrecision(strategy.precision_plugin.precision)
    if isinstance(strategy.precision_plugin, NetworkPrecision):
        strategy.precision_plugin.convert_module(module)


def _raise_adams_eps(optimizer: Optimizer) -> None:
    """In float16, small squared gradients and the usual 1e-8 are zero, and a step would be NaN."""
    for group in optimizer.param_groups:
        if "betas" in group:
            group["eps"] = max(group["eps"], torch.finfo(torch.float16).eps)
