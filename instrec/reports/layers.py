"""Figure 6 of Han et al. 2017: what each layer of a network makes of a set of clips."""

import numpy as np
import torch
from torch import Tensor, nn

from instrec.inference.torch_model import TorchModel
from instrec.reports.activations import block_activations

_BATCH = 16


def layer_activations(model: TorchModel, features: Tensor) -> dict[str, np.ndarray]:
    """(clips, units) for each block, the head's hidden layer if it has one, and the scores."""
    parts = [_of_batch(model, batch) for batch in features.split(_BATCH)]
    names = [name for name in parts[0] if all(name in part for part in parts)]
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


@torch.no_grad()
def _of_batch(model: TorchModel, features: Tensor) -> dict[str, np.ndarray]:
    head = getattr(model.network, "head", nn.Identity())
    dense = [layer for layer in head.modules() if isinstance(layer, nn.Linear)]
    hidden: list[Tensor] = []
    # What the last layer takes in is the hidden layer's output, after its activation.
    last = dense[-1] if len(dense) > 1 else nn.Identity()
    with last.register_forward_pre_hook(lambda _, inputs: hidden.append(inputs[0])):
        layers = block_activations(model.network, features)
    logits = layers.pop("output")
    if hidden:
        units = hidden[0].reshape(len(features), -1, hidden[0].shape[-1]).amax(dim=1)
        layers["hidden layer"] = units.float().cpu().numpy()
    return layers | {"output": model.probabilities(logits)}
