"""Which of an encoder's weights fine-tuning trains, and putting trained ones in their place."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils.checkpoint import checkpoint

from instrec.encoders.base import Encoder
from instrec.encoders.settings import EncoderSettings
from instrec.errors import InstrecError


def tuned_parameters(encoder: Encoder, settings: EncoderSettings) -> dict[str, nn.Parameter]:
    """The weights on the way from the first tuned block's input to the embedding, by name.

    They are read off the autograd graph. That takes in a closing norm, and leaves out heads and
    later layers, which would get no gradient and so stop a distributed run.
    """
    inputs: dict[nn.Module, Tensor] = {}

    def keep(block: nn.Module, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
        inputs[block] = [*args, *kwargs.values()][0]

    with ExitStack() as stack:
        stack.callback(encoder.requires_grad_(True).requires_grad_, False)
        stack.enter_context(torch.enable_grad())
        # Only the graph is wanted, so no activation is kept for a backward pass.
        stack.enter_context(torch.autograd.graph.saved_tensors_hooks(lambda _: 0, torch.tensor))
        for block in encoder.stages():
            stack.enter_context(block.register_forward_pre_hook(keep, with_kwargs=True))
        tuned = _sources(encoder.with_gradients(torch.zeros(1, 0)))
    if (count := settings.tuned_blocks) != "all":
        blocks = [block for block in inputs if not tuned.isdisjoint(block.parameters())]
        if count > len(blocks):
            raise InstrecError(
                f"The embedding of {settings.name} comes from {len(blocks)} blocks, so "
                f"encoder.tuned_blocks cannot be {count}. `all` trains the whole encoder."
            )
        tuned -= _sources(inputs[blocks[-count]])
    return {name: each for name, each in encoder.named_parameters() if each in tuned}


def _sources(tensor: Tensor) -> set[Tensor]:
    """The parameters that it was computed from."""
    nodes: set[Any] = set()
    pending: list[Any] = [tensor.grad_fn]
    while pending:
        if (node := pending.pop()) is not None and node not in nodes:
            nodes.add(node)
            pending += [earlier for earlier, _ in node.next_functions]
    return {node.variable for node in nodes if hasattr(node, "variable")}


def put_in_place(encoder: nn.Module, tuned: Mapping[str, nn.Parameter]) -> None:
    """Make the encoder compute with these very parameters, and not with its own of those names."""
    own, replacements = dict(encoder.named_parameters()), {}
    for name, parameter in tuned.items():
        if name not in own or own[name].shape != parameter.shape:
            raise InstrecError(
                f"The encoder has no {name!r} of shape {list(parameter.shape)}, which the model "
                "has tuned. Install the version of the encoder's package that it was trained with."
            )
        # A file does not keep the memory layout that the convolutions run fastest in.
        parameter.data = torch.empty_like(own[name], device=parameter.device).copy_(parameter.data)
        replacements[own[name]] = parameter
    for module in encoder.modules():
        for name, old in list(module.named_parameters(recurse=False)):
            setattr(module, name, replacements.get(old, old))


@contextmanager
def checkpointing(encoder: Encoder) -> Iterator[None]:
    """Blocks that run in this context keep only their input, and run again in the backward pass."""
    blocks: list[Any] = encoder.stages()
    for block in blocks:
        block.forward = partial(checkpoint, block.forward, use_reentrant=False)
    try:
        yield
    finally:
        for block in blocks:
            vars(block).pop("forward", None)
