"""A LightningModule for each network that is trained on pictures by gradient descent.

Each only names its network and the defaults that its paper sets.
"""

from dataclasses import dataclass
from typing import ClassVar

from lightning.pytorch.trainer.states import TrainerFn

from instrec.features.settings import VIEWS, FeatureSettings
from instrec.inference.windows import Windowing
from instrec.models.classifier import Decision, PictureClassifier
from instrec.models.losses import Loss
from instrec.networks.backbone import Backbone, BackboneOptions
from instrec.networks.cnn import CNNOptions
from instrec.networks.han import HanOptions
from instrec.networks.mtf import DNNOptions
from instrec.networks.music import MusicCNNOptions
from instrec.networks.swin import SwinOptions
from instrec.networks.timbre import AttentionOptions, FCOptions, NoteCNNOptions
from instrec.networks.vit import ViTOptions

# Reghunath and Rajan 2022: frames of 50 ms (40 ms for texture) every 10 ms; clips scored whole.
_MEL = VIEWS["mel spectrogram"]
TEXTURE = FeatureSettings("texture", 44100, n_fft=1764, hop_length=441, standardise=True)
WHOLE_CLIP = Windowing(seconds=3.0, mode="whole")


@dataclass(eq=False, repr=False, kw_only=True)
class SwinClassifier(PictureClassifier):
    """Swin-T of Reghunath and Rajan 2022."""

    architecture: ClassVar[str] = "swin"
    network: SwinOptions = SwinOptions()
    features: FeatureSettings = _MEL
    window: Windowing = WHOLE_CLIP


@dataclass(eq=False, repr=False, kw_only=True)
class ViTClassifier(PictureClassifier):
    """Vi-T of Reghunath and Rajan 2022."""

    architecture: ClassVar[str] = "vit"
    network: ViTOptions = ViTOptions()
    features: FeatureSettings = _MEL
    window: Windowing = WHOLE_CLIP


@dataclass(eq=False, repr=False, kw_only=True)
class CNNClassifier(PictureClassifier):
    """The CNN of Reghunath and Rajan 2022."""

    architecture: ClassVar[str] = "cnn"
    network: CNNOptions = CNNOptions()
    features: FeatureSettings = _MEL
    window: Windowing = WHOLE_CLIP


@dataclass(eq=False, repr=False, kw_only=True)
class MTFDNNClassifier(PictureClassifier):
    """The DNN on texture features of Reghunath and Rajan 2022."""

    architecture: ClassVar[str] = "mtf_dnn"
    network: DNNOptions = DNNOptions()
    features: FeatureSettings = TEXTURE
    window: Windowing = WHOLE_CLIP


@dataclass(eq=False, repr=False, kw_only=True)
class HanClassifier(PictureClassifier):
    """The ConvNet of Han, Kim and Lee 2017."""

    architecture: ClassVar[str] = "han"
    network: HanOptions = HanOptions()
    window: Windowing = Windowing(seconds=1.0, overlap=0.5)
    loss: Loss = Loss("sigmoid_cross_entropy")
    decision: Decision = Decision("s2", threshold=0.5)


@dataclass(eq=False, repr=False, kw_only=True)
class TimmClassifier(PictureClassifier):
    """Any timm backbone.

    Args:
        pretrained: Start from timm's published weights, which it downloads.
    """

    architecture: ClassVar[str] = "timm"
    network: BackboneOptions = BackboneOptions()
    features: FeatureSettings = FeatureSettings(standardise=True)
    pretrained: bool = False

    def setup(self, stage: str) -> None:
        fresh = stage == TrainerFn.FITTING and self.scorer is None
        super().setup(stage)
        if fresh and self.pretrained:
            assert isinstance(self.recognizer.network, Backbone)
            self.recognizer.network.load_pretrained()


@dataclass(eq=False, repr=False, kw_only=True)
class NoteClassifier(PictureClassifier):
    """The front end of Hernandez-Olivan and Beltran 2021: 22 frames from the onset."""

    paper_data: ClassVar[str] = "philharmonia.yaml"
    features: FeatureSettings = FeatureSettings(
        fmin_hz=32.7, fmax_hz=8000.0, floor=1e-4, standardise=True
    )
    window: Windowing = Windowing(seconds=0.5, mode="onset")
    decision: Decision = Decision(top=1)


@dataclass(eq=False, repr=False, kw_only=True)
class TimbreAttentionClassifier(NoteClassifier):
    """Freq. Attention of Hernandez-Olivan and Beltran 2021."""

    architecture: ClassVar[str] = "timbre_attention"
    network: AttentionOptions = AttentionOptions()


@dataclass(eq=False, repr=False, kw_only=True)
class TimbreFCClassifier(NoteClassifier):
    """Freq. FC of Hernandez-Olivan and Beltran 2021."""

    architecture: ClassVar[str] = "timbre_fc"
    network: FCOptions = FCOptions()


@dataclass(eq=False, repr=False, kw_only=True)
class TimbreCNNClassifier(NoteClassifier):
    """A small CNN for single notes."""

    architecture: ClassVar[str] = "timbre_cnn"
    network: NoteCNNOptions = NoteCNNOptions()


@dataclass(eq=False, repr=False, kw_only=True)
class MusicCNNClassifier(PictureClassifier):
    """The default model's network: 2 s windows at 16 kHz, any number of instruments at once."""

    architecture: ClassVar[str] = "music_cnn"
    paper_data: ClassVar[str] = "mixtures.yaml"
    network: MusicCNNOptions = MusicCNNOptions()
    features: FeatureSettings = FeatureSettings(
        sample_rate=16_000, hop_length=320, fmin_hz=25.0, fmax_hz=7400.0, standardise=True
    )
    window: Windowing = Windowing(seconds=2.0)
    loss: Loss = Loss("bce")
