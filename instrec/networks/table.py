"""The fixed table of architectures. A model file names a key, and code only under `custom`."""

from importlib import import_module
from typing import Any

from instrec.errors import InstrecError
from instrec.networks.base import Network

# Modules are imported on use, because timm takes longer to import than a song takes to tag.
_ARCHITECTURES = {
    "swin": ("swin", "Swin", "SwinOptions"),
    "vit": ("vit", "ViT", "ViTOptions"),
    "cnn": ("cnn", "CNN", "CNNOptions"),
    "han": ("han", "Han", "HanOptions"),
    "mtf_dnn": ("mtf", "DNN", "DNNOptions"),
    "mtf_svm": ("mtf", "SVM", "SVMOptions"),
    "timm": ("backbone", "Backbone", "BackboneOptions"),
    "embedding_mlp": ("mlp", "MLP", "MLPOptions"),
    "audioset": ("audioset", "AudioSet", "AudioSetOptions"),
    "music_cnn": ("music", "MusicCNN", "MusicCNNOptions"),
    "music_frames": ("music_frames", "MusicFrames", "MusicFramesOptions"),
    "timbre_attention": ("timbre", "FrequencyAttention", "AttentionOptions"),
    "timbre_fc": ("timbre", "FrequencyFC", "FCOptions"),
    "timbre_cnn": ("timbre", "NoteCNN", "NoteCNNOptions"),
    "custom": ("custom", "Custom", "ClassSpec"),
}


def look_up(architecture: str) -> tuple[type[Network], Any]:
    """The network's class, and the dataclass of its options."""
    if architecture not in _ARCHITECTURES:
        raise InstrecError(f"Unknown architecture {architecture!r}; a newer instrec may have it.")
    name, network, options = _ARCHITECTURES[architecture]
    module = import_module(f"instrec.networks.{name}")
    return getattr(module, network), getattr(module, options)
