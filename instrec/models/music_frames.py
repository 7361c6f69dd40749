"""Training the network that scores frames, on labels for each frame where the data has them."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import torch
from torch import Tensor

from instrec.data import MixturesDataModule
from instrec.data.datasets import Batch
from instrec.data.input_spec import InputSpec
from instrec.errors import InstrecError, check_range
from instrec.inference.named import open_model
from instrec.inference.torch_model import TorchModel
from instrec.inference.windows import Windowing
from instrec.models.architectures import MusicCNNClassifier
from instrec.models.losses import Loss, LossName
from instrec.networks.music import MusicCNN
from instrec.networks.music_frames import MusicFramesOptions, scored_frames

_LEAD_WEIGHT = 0.04  # The other loss is a mean over classes, and so about 25 times smaller.
_FADE_FRAMES = 0.1


@dataclass(eq=False, repr=False, kw_only=True)
class MusicFramesClassifier(MusicCNNClassifier):
    """Scores frames in 8 s of context. On mixtures it learns what plays when, and what leads.

    On any other data it learns from each clip's labels, and has no output for the lead.

    Args:
        start_from: A trained model of this network or of `MusicCNNClassifier`'s, with the same
            width, features and classes. Its weights take the place of random ones.
        frozen_blocks: This many of the first blocks keep the weights of `start_from`. The first
            two have few weights, and take a third of the network's time in training.
        cutmix: Share of the mixtures that are cut off at a random frame, and go on as another one.
            The network then learns that what plays in a frame's context may not play in the frame.
    """

    architecture: ClassVar[str] = "music_frames"
    network: MusicFramesOptions = MusicFramesOptions()
    window: Windowing = Windowing(2.0, normalise=False, normalise_clip=True, context_seconds=8.0)
    start_from: str | None = None
    frozen_blocks: int = 0
    cutmix: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("frozen_blocks", self.frozen_blocks, 0, 6)
        check_range("cutmix", self.cutmix, 0, 1)
        if self.frozen_blocks and self.start_from is None:
            raise InstrecError(
                "frozen_blocks needs start_from, or their weights would stay random."
            )
        self._has_lead: bool | None = None

    @property
    def input_spec(self) -> InputSpec:
        samples = self.window.context_samples(self.features.sample_rate)
        frames = scored_frames(1 + samples // self.features.hop_length) if samples else 0
        return replace(super().input_spec, frames=frames)

    def attach_data(self, stage: str) -> None:
        if self._has_lead is None:
            mixtures = isinstance(getattr(self.trainer, "datamodule", None), MixturesDataModule)
            self._has_lead = mixtures and bool(self.input_spec.frames)
        super().attach_data(stage)

    def leads(self, class_names: tuple[str, ...]) -> int:
        return len(class_names) if self._has_lead else 0

    def build(self, class_names: tuple[str, ...], loss: LossName) -> None:
        super().build(class_names, loss)
        self.model.network.blocks[: self.frozen_blocks].requires_grad_(False)

    def initialise(self) -> None:
        if self.start_from is None:
            return
        start, own = open_model(self.start_from)[0], self.model
        if not isinstance(start, TorchModel) or not isinstance(start.network, MusicCNN):
            raise InstrecError(f"{self.start_from} has another network, so training cannot use it.")
        for what, theirs, ours in (
            ("classes", start.spec.class_names, own.spec.class_names),
            ("features", start.spec.features, own.spec.features),
            ("channels", start.spec.network["width"], self.network.width),
        ):
            if theirs != ours:
                raise InstrecError(
                    f"{self.start_from} has other {what} than this run. To adapt a model to your "
                    "own data, use finetune.yaml."
                )
        shapes = {name: each.shape for name, each in own.state_dict().items()}
        weights = {n: w for n, w in start.state_dict().items() if shapes.get(n) == w.shape}
        own.load_state_dict(weights, strict=False)
        self.evaluator.check_unseen(self.start_from, start, self.trainer)
        own.spec = own.spec.having_seen(start.spec.trained_on or (), start.spec.validated_on or ())

    def training_features(self, batch: Batch) -> Batch:
        if self.cutmix and batch.targets.shape[1] > len(self.model.spec.class_names):
            batch = cutmix(batch, self.input_spec.frames, self.cutmix)
        return super().training_features(batch)

    def training_loss(self, batch: Batch) -> Tensor:
        self.model.network.blocks[: self.frozen_blocks].eval()
        classes = len(self.model.spec.class_names)
        if batch.targets.shape[1] == classes:
            return super().training_loss(batch)
        logits = self.model.network.frame_logits(batch.inputs).flatten(0, 1)
        (plays, leads), known = (x.reshape(-1, 2, classes).unbind(1) for x in batch[1:])
        own, lead = logits.tensor_split([self.model.spec.outputs], dim=1)
        loss = self.mean_loss(own, plays, known[0])
        if not lead.shape[1]:
            return loss
        return loss + _LEAD_WEIGHT * Loss("cross_entropy")(lead, leads, known[1]).mean()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._has_lead = bool(checkpoint.get("instrec", {}).get("spec", {}).get("leads"))
        super().on_load_checkpoint(checkpoint)


def cutmix(batch: Batch, frames: int, share: float) -> Batch:
    """CutMix in time, for (batch, samples) waveforms whose labels are flattened frame by frame."""
    waveforms = batch.inputs
    chosen, place = (torch.rand_like(waveforms[:, :1]) for _ in range(2))
    cut = torch.where(chosen < share, 1 + (place * (frames - 1)).floor(), frames + 1)

    def after_cut(columns: int) -> Tensor:
        """How many frames after it each column lies."""
        return (torch.arange(columns, device=cut.device) + 0.5) * (frames / columns) - cut

    fade = (0.5 + after_cut(waveforms.shape[1]) / _FADE_FRAMES).clamp(0, 1)
    later = after_cut(batch.targets.shape[1]) > 0
    labels = (torch.where(later, each.roll(1, 0), each) for each in batch[1:])
    return Batch(torch.lerp(waveforms, waveforms.roll(1, 0), fade), *labels)
