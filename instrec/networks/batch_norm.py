"""Batch normalisation on a batch of one clip, and after `sync_batchnorm` has replaced it."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager

from torch import Tensor, nn
from torch.nn.modules.batchnorm import _BatchNorm


@contextmanager
def allow_single_values(network: nn.Module) -> Iterator[None]:
    """Within this, a batch norm that gets one value per channel uses its running statistics.

    One value has no variance, and torch refuses to train on it. The layer still gets gradients.
    """

    def choose(norm: nn.Module, inputs: tuple[Tensor, ...]) -> None:
        norm.training = inputs[0].numel() > inputs[0].shape[1]

    with ExitStack() as undo:
        for layer in network.modules():
            if isinstance(layer, _BatchNorm) and layer.training:
                undo.enter_context(layer.register_forward_pre_hook(choose))
                undo.callback(setattr, layer, "training", True)
        yield


@contextmanager
def keep_activations(norms: Iterable[nn.Module]) -> Iterator[None]:
    """Within this, each of these replacements of timm's `BatchNormAct2d` acts as that layer did.

    `sync_batchnorm` puts a plain norm in its place, during the fit and after it. The replacement
    keeps the layer's dropout and activation as children, but never calls them.
    """

    def activate(norm: nn.Module, _: object, output: Tensor) -> Tensor:
        return norm.get_submodule("act")(norm.get_submodule("drop")(output))

    with ExitStack() as undo:
        for norm in norms:
            undo.enter_context(norm.register_forward_hook(activate))
        yield
