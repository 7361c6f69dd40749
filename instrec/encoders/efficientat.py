"""EfficientAT's MobileNets (Schmid, Koutini and Widmer 2023), trained on AudioSet.

They are torchvision's MobileNetV3-Large with one input channel, and with a plain sigmoid in the
squeeze-and-excitation gates.
"""

from functools import partial

import torch
from torch import Tensor, nn
from torchvision.models.mobilenetv3 import InvertedResidual, mobilenet_v3_large
from torchvision.ops import Conv2dNormActivation, SqueezeExcitation

from instrec.encoders.base import Encoder
from instrec.encoders.checkpoints import load_strictly
from instrec.encoders.kaldi_mel import KaldiMel
from instrec.encoders.releases import encoder_sample_rate
from instrec.encoders.settings import EncoderSettings

_WIDTHS = {"mn04": 0.4, "mn10": 1.0}
_AUDIOSET_CLASSES = 527


class MobileNet(Encoder):
    """The embedding is each channel's mean over time and frequency, in the last layer or in all 17.

    `head` takes the last layer's means to the logits of AudioSet's 527 classes.
    """

    def __init__(self, settings: EncoderSettings, checkpoint: dict[str, Tensor]) -> None:
        network = mobilenet_v3_large(
            width_mult=_WIDTHS[settings.name],
            num_classes=_AUDIOSET_CLASSES,
            block=partial(InvertedResidual, se_layer=SqueezeExcitation),
        )
        stem = network.features[0]
        stem[0] = nn.Conv2d(1, stem.out_channels, 3, stride=2, padding=1, bias=False)
        load_strictly(network, dict(map(_for_torchvision, checkpoint.items())))
        _fold_batch_norms(network.eval())
        self.first_pooled = 0 if settings.pool_blocks else len(network.features) - 1
        dim = sum(block.out_channels for block in list(network.features)[self.first_pooled :])
        super().__init__(encoder_sample_rate(settings.name), dim)
        self.mel = KaldiMel()
        self.blocks = network.features.to(memory_format=torch.channels_last)
        self.head = network.classifier

    def embed(self, waveforms: Tensor) -> Tensor:
        maps, means = self.mel(waveforms)[:, None], []
        for index, block in enumerate(self.blocks):
            maps = block(maps)
            if index >= self.first_pooled:
                means.append(maps.mean(dim=(2, 3)))
        return torch.cat(means, dim=1)

    def stages(self) -> list[nn.Module]:
        return list(self.blocks)


def _for_torchvision(item: tuple[str, Tensor]) -> tuple[str, Tensor]:
    """EfficientAT's gates are linear layers in a list, and its head counts two pooling layers."""
    name, tensor = item
    if ".conc_se_layers.0." in name:
        name = name.replace(".conc_se_layers.0.", ".")
        return name, tensor[..., None, None] if name.endswith("weight") else tensor
    name = name.replace("classifier.2.", "classifier.0.").replace("classifier.5.", "classifier.3.")
    return name, tensor


def _fold_batch_norms(network: nn.Module) -> None:
    """Their statistics never change, and they cost a pass over every feature map."""
    for layer in list(network.modules()):
        if isinstance(layer, Conv2dNormActivation):
            layer[0], layer[1] = nn.utils.fuse_conv_bn_eval(layer[0], layer[1]), nn.Identity()
