"""LightningModules: one per architecture, the ensemble, and WaveGAN."""

from instrec.models.add_classes import AddClassesClassifier
from instrec.models.architectures import (
    CNNClassifier,
    CustomClassifier,
    HanClassifier,
    MTFDNNClassifier,
    MusicCNNClassifier,
    SwinClassifier,
    TimbreAttentionClassifier,
    TimbreCNNClassifier,
    TimbreFCClassifier,
    TimmClassifier,
    ViTClassifier,
)
from instrec.models.classifier import Classifier
from instrec.models.embedding_mlp import EmbeddingMLPClassifier
from instrec.models.ensemble import EnsembleClassifier
from instrec.models.finetune import FineTuneClassifier
from instrec.models.music_frames import MusicFramesClassifier
from instrec.models.svm import MTFSVMClassifier
from instrec.models.wavegan import WaveGAN

__all__ = [
    "AddClassesClassifier",
    "CNNClassifier",
    "Classifier",
    "CustomClassifier",
    "EmbeddingMLPClassifier",
    "EnsembleClassifier",
    "FineTuneClassifier",
    "HanClassifier",
    "MTFDNNClassifier",
    "MTFSVMClassifier",
    "MusicCNNClassifier",
    "MusicFramesClassifier",
    "SwinClassifier",
    "TimbreAttentionClassifier",
    "TimbreCNNClassifier",
    "TimbreFCClassifier",
    "TimmClassifier",
    "ViTClassifier",
    "WaveGAN",
]
