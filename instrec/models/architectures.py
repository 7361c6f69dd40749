"""A LightningModule for each network that is trained on features by gradient descent.

Each only names its network and the defaults that its paper sets.
"""

from dataclasses import dataclass
from typing import ClassVar

from instrec.errors import InstrecError
from instrec.features.settings import VIEWS, FeatureSettings
from instrec.inference.windows import Windowing
from instrec.models.classifier import Classifier
from instrec.models.decision import Decision
from instrec.models.losses import Loss
from instrec.networks.backbone import Backbone, BackboneOptions
from instrec.networks.class_spec import ClassSpec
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
# Hernandez-Olivan and Beltran 2021: 22 frames from the onset.
_NOTE_MEL = FeatureSettings(fmin_hz=32.7, fmax_hz=8000.0, floor=1e-4, standardise=True)
_ONSET = Windowing(seconds=0.5, mode="onset")


@dataclass(eq=False, repr=False, kw_only=True)
class SwinClassifier(Classifier):
    """Swin-T of Reghunath and Rajan 2022."""

    architecture: ClassVar[str] = "swin"
    network: SwinOptions = SwinOptions()
    features: FeatureSettings = _MEL
    window: Windowing = WHOLE_CLIP


@dataclass(eq=False, repr=False, kw_only=True)
class ViTClassifier(Classifier):
    """Vi-T of Reghunath and Rajan 2022."""

    architecture: ClassVar[str] = "vit"
    network: ViTOptions = ViTOptions()
    features: FeatureSettings = _MEL
    window: Windowing = WHOLE_CLIP


@dataclass(eq=False, repr=False, kw_only=True)
class CNNClassifier(Classifier):
    """The CNN of Reghunath and Rajan 2022."""

    architecture: ClassVar[str] = "cnn"
    network: CNNOptions = CNNOptions()
    features: FeatureSettings = _MEL
    window: Windowing = WHOLE_CLIP


@dataclass(eq=False, repr=False, kw_only=True)
class MTFDNNClassifier(Classifier):
    """The DNN on texture features of Reghunath and Rajan 2022."""

    architecture: ClassVar[str] = "mtf_dnn"
    network: DNNOptions = DNNOptions()
    features: FeatureSettings = TEXTURE
    window: Windowing = WHOLE_CLIP


@dataclass(eq=False, repr=False, kw_only=True)
class HanClassifier(Classifier):
    """The ConvNet of Han, Kim and Lee 2017."""

    architecture: ClassVar[str] = "han"
    network: HanOptions = HanOptions()
    window: Windowing = Windowing(seconds=1.0, overlap=0.5)
    loss: Loss = Loss("sigmoid_cross_entropy")
    decision: Decision = Decision("s2", threshold=0.5)


@dataclass(eq=False, repr=False, kw_only=True)
class TimmClassifier(Classifier):
    """Any timm backbone.

    Args:
        pretrained: Start from timm's published weights, which it downloads.
    """

    architecture: ClassVar[str] = "timm"
    network: BackboneOptions = BackboneOptions()
    features: FeatureSettings = FeatureSettings(standardise=True)
    pretrained: bool = False

    def initialise(self) -> None:
        if self.pretrained:
            assert isinstance(self.model.network, Backbone)
            self.model.network.load_pretrained()


@dataclass(eq=False, repr=False, kw_only=True)
class CustomClassifier(Classifier):
    """Your own network.

    Args:
        network: A torch module from (batch, rows, frames) to logits. Its constructor gets
            `num_classes`, `rows` and `frames` if it names them.
    """

    architecture: ClassVar[str] = "custom"
    network: ClassSpec | None = None
    features: FeatureSettings = FeatureSettings(standardise=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.network is None:
            raise InstrecError("Name your network's class, as in --model.network mine.CRNN.")
        self.network = self.network.with_flags()


@dataclass(eq=False, repr=False, kw_only=True)
class TimbreAttentionClassifier(Classifier):
    """Freq. Attention of Hernandez-Olivan and Beltran 2021."""

    architecture: ClassVar[str] = "timbre_attention"
    paper_data: ClassVar[str] = "philharmonia.yaml"
    network: AttentionOptions = AttentionOptions()
    features: FeatureSettings = _NOTE_MEL
    window: Windowing = _ONSET
    decision: Decision = Decision(top=1)


@dataclass(eq=False, repr=False, kw_only=True)
class TimbreFCClassifier(Classifier):
    """Freq. FC of Hernandez-Olivan and Beltran 2021."""

    architecture: ClassVar[str] = "timbre_fc"
    paper_data: ClassVar[str] = "philharmonia.yaml"
    network: FCOptions = FCOptions()
    features: FeatureSettings = _NOTE_MEL
    window: Windowing = _ONSET
    decision: Decision = Decision(top=1)


@dataclass(eq=False, repr=False, kw_only=True)
class TimbreCNNClassifier(Classifier):
    """A small CNN for single notes."""

    architecture: ClassVar[str] = "timbre_cnn"
    paper_data: ClassVar[str] = "philharmonia.yaml"
    network: NoteCNNOptions = NoteCNNOptions()
    features: FeatureSettings = _NOTE_MEL
    window: Windowing = _ONSET
    decision: Decision = Decision(top=1)


@dataclass(eq=False, repr=False, kw_only=True)
class MusicCNNClassifier(Classifier):
    """Plain convolutions on 2 s windows at 16 kHz, any number of instruments at once."""

    architecture: ClassVar[str] = "music_cnn"
    paper_data: ClassVar[str] = "mixtures.yaml"
    network: MusicCNNOptions = MusicCNNOptions()
    features: FeatureSettings = FeatureSettings(
        sample_rate=16_000, hop_length=320, fmin_hz=25.0, fmax_hz=7400.0, standardise=True
    )
    window: Windowing = Windowing(seconds=2.0)
    loss: Loss = Loss("bce")
