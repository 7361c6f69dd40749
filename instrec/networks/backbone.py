"""Any image model of timm, on a one-channel spectrogram."""

from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from instrec.errors import InstrecError, check_range, suggest
from instrec.networks.base import Network, Rescale, Shape
from instrec.networks.batch_norm import allow_single_values, keep_activations
from instrec.networks.timm_parts import timm

_FUSED = timm.layers.BatchNormAct2d  # A norm, dropout and an activation in one layer.


@dataclass(frozen=True)
class BackboneOptions:
    """A timm backbone.

    Args:
        name: A name from `timm.list_models()`, which may end in the tag of published weights.
        picture_rows: Height that the features are scaled to.
        picture_frames: Width that one window is scaled to.
        dropout: Rate before the last layer.
    """

    name: str = "resnet10t"
    picture_rows: int = 128
    picture_frames: int = 128
    dropout: float = 0.2

    def __post_init__(self) -> None:
        check_range("network.dropout", self.dropout, 0, 0.99)
        # Names such as "hf-hub:..." would make loading a model file fetch and trust a config.
        if ":" in self.name or not timm.is_model(self.name):
            hint = suggest(self.name, timm.list_models())
            hint = hint if hint.startswith("Did") else "See timm.list_models()."
            raise InstrecError(f"timm has no model named {self.name!r}. {hint}")
        architecture, _, tag = self.name.partition(".")
        if tag and self.name not in (tagged := timm.list_pretrained(f"{architecture}.*")):
            hint = suggest(self.name, tagged or [architecture])
            raise InstrecError(f"timm has no weights named {self.name!r}. {hint}")


class Backbone(Network):
    def __init__(self, options: BackboneOptions, shape: Shape) -> None:
        super().__init__()
        self.options, self.outputs = options, shape.outputs
        self.rescale = Rescale(shape, options.picture_rows, options.picture_frames)
        config = timm.get_pretrained_cfg(options.name)
        self._fixed_size = config is not None and config.fixed_input_size
        try:
            self.blocks = nn.Sequential(self._create(pretrained=False))
            with torch.no_grad():
                self.blocks.eval()(torch.zeros(1, 1, self.rescale.rows, self.rescale.frames))
        except (RuntimeError, AssertionError, ValueError) as error:
            _, rows, frames = config.input_size if config else (3, 224, 224)
            cause = str(error).partition("\n")[0][:100]
            raise InstrecError(
                f"{options.name} cannot take a picture of {options.picture_rows} by "
                f"{options.picture_frames} ({cause}).\nIt was made for "
                f"--model.network.picture_rows {rows} --model.network.picture_frames {frames}"
            ) from error
        self.train()
        layers = self.named_modules()
        self._fused = [name for name, each in layers if isinstance(each, _FUSED)]
        if hasattr(self.blocks[0], "patch_embed"):
            self.channel_axis = -1

    def stages(self) -> list[nn.Module]:
        model = self.blocks[0]
        listed = getattr(model, "feature_info", [])
        modules = dict(model.named_modules())
        return [modules[each["module"]] for each in listed if each["module"] in modules]

    def load_pretrained(self) -> None:
        """Take timm's published weights for all but the last layer."""
        try:
            pretrained = self._create(pretrained=True)
        except (OSError, RuntimeError) as error:
            raise InstrecError(
                f"Could not get pretrained weights for {self.options.name} "
                f"({str(error).splitlines()[0][:120]}).\n"
                "Connect to the network once, or pass --model.pretrained false."
            ) from error
        self.blocks[0].load_state_dict(pretrained.state_dict())

    def forward(self, features: Tensor) -> Tensor:
        pictures = self._pictures(features)
        single = self.training and len(features) == 1  # Its maps may shrink to 1 x 1.
        norms = map(self.get_submodule, self._fused)
        with (
            keep_activations(each for each in norms if not isinstance(each, _FUSED)),
            allow_single_values(self) if single else nullcontext(),
        ):
            return torch.stack([self.blocks(each) for each in pictures]).mean(dim=0)

    def _pictures(self, features: Tensor) -> list[Tensor]:
        """A model of a fixed size gets a longer clip in pieces, of which the last may overlap."""
        picture, size = self.rescale(features), self.rescale.frames
        if not self._fixed_size:
            return [picture]
        if picture.shape[-1] < size:
            picture = picture.repeat(1, 1, 1, -(-size // picture.shape[-1]))[..., :size]
        last = picture.shape[-1] - size
        return [picture[..., start : start + size] for start in (*range(0, last, size), last)]

    def _create(self, pretrained: bool) -> nn.Module:
        arguments: dict[str, Any] = {
            "pretrained": pretrained,
            "in_chans": 1,
            "num_classes": self.outputs,
            "drop_rate": self.options.dropout,
        }
        if self._fixed_size:
            arguments["img_size"] = (self.rescale.rows, self.rescale.frames)
        return timm.create_model(self.options.name, **arguments)
