"""The SVM on texture features, as a LightningModule: scikit-learn fits it once an epoch."""

from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, ClassVar

import numpy as np
import torch

from instrec.data.base import labelled_data
from instrec.data.datasets import Batch
from instrec.features import FeatureSettings
from instrec.inference.windows import Windowing
from instrec.models.architectures import TEXTURE, WHOLE_CLIP
from instrec.models.classifier import Classifier
from instrec.models.decision import Decision
from instrec.models.distributed import gather
from instrec.models.losses import Loss
from instrec.networks.mtf import SVM, SVMOptions, summarise


@dataclass(eq=False, repr=False, kw_only=True)
class MTFSVMClassifier(Classifier):
    """MTF-SVM of Reghunath and Rajan 2022."""

    architecture: ClassVar[str] = "mtf_svm"
    network: SVMOptions = SVMOptions()
    features: FeatureSettings = replace(TEXTURE, standardise=False)
    window: Windowing = WHOLE_CLIP
    loss: Loss = Loss("bce")
    # A machine against the rest is shy, so its scores are taken relative to the best class's.
    decision: Decision = Decision("s2", threshold=0.8)

    def __post_init__(self) -> None:
        super().__post_init__()
        self.automatic_optimization = False

    def on_train_epoch_start(self) -> None:
        """A pass of its own, so that no validation, stop or resumption finds a part of the data."""
        trainer, collected = self.trainer, []
        loader = labelled_data(trainer).train_dataloader()
        with torch.no_grad():
            for batch in islice(loader, int(trainer.num_training_batches)):
                batch = trainer.strategy.batch_to_device(
                    trainer.precision_plugin.convert_input(batch)
                )
                features, targets, known = self.training_features(batch)
                parts = summarise(self.augment.mask(features)), targets, known
                collected.append([part.float().cpu().numpy() for part in parts])
        assert isinstance(self.model.network, SVM)
        self.model.network.fit(*map(np.concatenate, zip(*gather(trainer, collected), strict=True)))

    def training_step(self, batch: Batch) -> None:
        # It moves nothing, but Lightning saves checkpoints only when steps are counted, and the
        # gradient scaler of 16-mixed refuses a step without gradients.
        self.manual_backward(0 * self.model.network.get_parameter("intercept").sum())
        self.optimizers().step()  # type: ignore[union-attr]

    def configure_optimizers(self) -> Any:
        return torch.optim.SGD(self.parameters(), lr=0.0)
