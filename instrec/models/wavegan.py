"""WaveGAN for one instrument, trained as a WGAN-GP (Reghunath and Rajan 2022)."""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import torch
from lightning import Callback, LightningModule
from lightning.pytorch.strategies import ParallelStrategy
from torch import Tensor, nn

from instrec.data.base import hand_over, labelled_data, prepare
from instrec.data.datasets import Batch
from instrec.data.input_spec import InputSpec
from instrec.errors import InstrecError, check_range
from instrec.features import similarity
from instrec.inference.torch_model import normalise_peak
from instrec.inference.windows import Windowing
from instrec.labels.clip import Split
from instrec.labels.digests import recording_digests
from instrec.models.forecast import Forecast
from instrec.models.options import parse_options, plain_options
from instrec.models.precision import set_up_precision
from instrec.models.resuming import Resuming
from instrec.networks.wavegan import Critic, Generator, WaveGANOptions, gradient_penalty

_FIXED_LATENTS = 256
_MAX_REFERENCES = 2048
_CHUNK = 16
_CHECK_EVERY = 10


@dataclass(eq=False, repr=False, kw_only=True)
class WaveGAN(LightningModule):
    """Learns one instrument from the training split. A step is one update of the generator.

    Args:
        instrument: The class to learn, from the clips that hold it alone.
        network: The size of the generator and the critic.
        sample_rate: In Hz; the paper uses 16,000 and 44,100.
        crops: Where a longer clip is sliced: anywhere, or at its onset, which suits single notes.
        critic_steps: Updates of the critic, each on a fresh batch, per step.
        penalty_weight: Weight of the gradient penalty.
        learning_rate: Of both Adam optimisers.
        betas: Of both Adam optimisers.
        steps_per_epoch: Steps between validations and checkpoints.
    """

    paper_data: ClassVar[str] = "irmas.yaml"
    calibrates: ClassVar[bool] = False
    # Held-out clips must not even choose the checkpoint, as classifiers are scored on them.
    monitor: ClassVar[tuple[str, str]] = "train/frechet", "min"
    instrument: str = "cello"
    network: WaveGANOptions = WaveGANOptions()
    sample_rate: int = 16000
    crops: Literal["random", "onset"] = "random"
    critic_steps: int = 5
    penalty_weight: float = 10.0
    learning_rate: float = 1e-4
    betas: tuple[float, float] = (0.5, 0.9)
    steps_per_epoch: int = 100

    def __post_init__(self) -> None:
        super().__init__()
        parse_options(self)
        self._seed = torch.initial_seed()
        check_range("sample_rate", self.sample_rate, 8000, self.network.samples * 10)
        check_range("critic_steps", self.critic_steps, 1, 100)
        check_range("steps_per_epoch", self.steps_per_epoch, 1, 10**6)
        self.automatic_optimization = False
        self.generator, self.critic = Generator(self.network), Critic(self.network)
        self.descriptors = similarity.Descriptors(self.sample_rate)
        # What is known of the training clips, and of the generator before it saw them.
        self.origin: dict[str, Any] = {}
        self._metrics: dict[str, float] = {}

    @property
    def input_spec(self) -> InputSpec:
        mode: Literal["slide", "onset"] = "onset" if self.crops == "onset" else "slide"
        return InputSpec(
            self.sample_rate,
            Windowing(self.network.samples / self.sample_rate, mode=mode),
            instrument=self.instrument,
            draws=(self.steps_per_epoch, self.critic_steps),
        )

    def metrics(self) -> dict[str, float]:
        return self._metrics

    def prepare_data(self) -> None:
        prepare(self.trainer, self.input_spec)

    def setup(self, stage: str) -> None:
        hand_over(self.trainer, self.input_spec)

    def configure_callbacks(self) -> list[Callback]:
        return [Resuming(self._seed), Forecast()]

    configure_model = set_up_precision

    def configure_optimizers(self) -> list[torch.optim.Optimizer]:
        return [
            torch.optim.Adam(network.parameters(), self.learning_rate, self.betas)
            for network in (self.generator, self.critic)
        ]

    @torch.no_grad()
    def on_train_start(self) -> None:
        stored = labelled_data(self.trainer).stored("train")
        digests = recording_digests([each.clip for each in stored])
        seen = sorted(set(self.origin.get("trained_on", [])).union(*digests))
        real = self.real("train", _MAX_REFERENCES)
        self.origin = {"untrained": self._moments(self.fixed())} | self.origin
        self.origin |= {"trained_on": seen, "moments": self._moments(real)}
        self.origin["longest"] = min(self.network.samples, max(each.length for each in stored))
        self.origin["references"] = self._each(self.descriptors.spectra, real)

    def training_step(self, batch: Batch) -> None:
        optimizers: Any = self.optimizers()
        for real in normalise_peak(batch.inputs).chunk(self.critic_steps):
            with torch.no_grad():
                fake = self._fake(len(real))
            real_scores, fake_scores = self.critic(torch.cat([real, fake])).chunk(2)
            wasserstein = real_scores.mean() - fake_scores.mean()
            penalty = gradient_penalty(self.critic, real, fake)
            loss = self.penalty_weight * penalty - wasserstein
            self._backward(loss, self.critic)
            # Through the strategy, an update is not counted, so `max_steps` is the generator's.
            self.trainer.strategy.optimizer_step(optimizers[1].optimizer, lambda: None)
        with self.toggled_optimizer(optimizers[0]):
            self._backward(-self.critic(self._fake(len(real))).mean(), self.generator)
            optimizers[0].step()
        if self.global_step % _CHECK_EVERY == 0:  # The check waits for the GPU.
            _check_finite(self.parameters())
        losses = {"train/loss": loss, "train/wasserstein": wasserstein, "train/penalty": penalty}
        self.log_dict(losses, logger=False)

    def validation_step(self, batch: Any) -> None:
        """A distance is between whole sets, so it is computed at the epoch's end."""

    def test_step(self, batch: Any) -> None:
        """As `validation_step`."""

    def predict_step(self, batch: Any) -> None:
        raise InstrecError("A generator tags nothing. Write its clips with `instrec generate`.")

    def on_validation_epoch_end(self) -> None:
        self._evaluate("val")

    def on_test_epoch_end(self) -> None:
        self._evaluate("test")

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        _check_finite(
            [*self.parameters(), self.fixed(_CHUNK).to(self.device)]
        )  # Finite weights can overflow too.
        checkpoint[self.CHECKPOINT_HYPER_PARAMS_KEY] = plain_options(self)
        checkpoint["instrec"] = {"generator": self.origin}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        stored = checkpoint[self.CHECKPOINT_HYPER_PARAMS_KEY]
        if "generator" not in checkpoint["instrec"]:
            raise InstrecError("The checkpoint is a classifier's, not a WaveGAN's.")
        if (stored["instrument"], stored["sample_rate"]) != (self.instrument, self.sample_rate):
            raise InstrecError(
                f"The checkpoint is for {stored['instrument']} at {stored['sample_rate']} Hz. "
                "Leave out --config to use its run's own."
            )
        _check_finite(checkpoint["state_dict"].values())
        self.origin = checkpoint["instrec"]["generator"]
        # Up to version 0.2, only the run's history has the real clips' distance.
        for epoch in checkpoint.get("callbacks", {}).get("Run", {}).get("history", [])[-1:]:
            self.origin.setdefault("frechet_real", epoch.get("val/frechet_real"))

    def distances(self) -> tuple[float | None, float, float]:
        """The Fréchet distances to the training clips: of the validation clips, if there has been
        a validation; of this generator's clips; and of its clips before it was trained."""
        generated, untrained = (
            similarity.frechet_distance(moments, self.origin["moments"])
            for moments in (self._moments(self.fixed()), self.origin["untrained"])
        )
        return self.origin.get("frechet_real"), generated, untrained

    def similarity(self, waveforms: Tensor) -> Tensor:
        """(clips,): each one's similarity to the nearest training clip."""
        spectra = self._each(self.descriptors.spectra, waveforms)
        return similarity.similarity(spectra, self.origin["references"])

    def fixed(self, count: int = _FIXED_LATENTS) -> Tensor:
        """Clips from the same latents at every call."""
        latents = self.generator.latents(_FIXED_LATENTS, torch.Generator().manual_seed(0))
        return self._each(self.generator, latents[:count])

    def real(self, split: Split, count: int = _MAX_REFERENCES) -> Tensor:
        """The first slice of up to `count` clips from all over a split."""
        window, size, stored = (
            self.input_spec.window,
            self.network.samples,
            labelled_data(self.trainer).stored(split),
        )
        slices = []
        for each in stored[:: -(-len(stored) // count)]:
            samples = each.load()
            start = window.onset(samples) if window.mode == "onset" else 0
            slices.append(window.fill(samples[start : start + size].copy(), size))
        return torch.from_numpy(np.stack(slices))

    def _evaluate(self, split: Split) -> None:
        if not self.origin:
            if self.trainer.sanity_checking:
                return
            raise InstrecError("The model has no weights yet: fit it, or pass --ckpt_path.")
        fake, real = self.fixed(), self.real(split)
        _check_finite([fake])
        generated, held_out = self._moments(fake), self._moments(real)
        metrics = {
            "train/frechet": similarity.frechet_distance(generated, self.origin["moments"]),
            f"{split}/frechet": similarity.frechet_distance(generated, held_out),
            f"{split}/frechet_untrained": similarity.frechet_distance(
                self.origin["untrained"], held_out
            ),
            f"{split}/frechet_real": similarity.frechet_distance(self.origin["moments"], held_out),
            f"{split}/accepted": float(
                (self.similarity(fake) > similarity.MIN_SIMILARITY).double().mean()
            ),
            f"{split}/accepted_real": float(
                (self.similarity(real) > similarity.MIN_SIMILARITY).double().mean()
            ),
            f"{split}/clips": float(len(real)),
        }
        self._metrics |= metrics
        if split == "val":
            self.origin["frechet_real"] = metrics["val/frechet_real"]
        to_logger = self.trainer.state.fn == "fit" and bool(self.trainer.loggers)
        self.log_dict(metrics, sync_dist=True, logger=to_logger)

    def _fake(self, count: int) -> Tensor:
        return self.generator(self.generator.latents(count).to(self.device))

    def _moments(self, waveforms: Tensor) -> Tensor:
        return similarity.moments(self._each(self.descriptors.segments, waveforms))

    @torch.no_grad()
    def _each(self, function: Any, items: Tensor) -> Tensor:
        parts: Sequence[Tensor] = items.split(_CHUNK)
        return torch.cat([function(part.to(self.device)).float().cpu() for part in parts])

    def _backward(self, loss: Tensor, network: nn.Module) -> None:
        """DDP expects every weight in every pass, so one network's gradients are averaged here."""
        strategy = self.trainer.strategy
        network.zero_grad()
        parallel = isinstance(strategy, ParallelStrategy)
        with strategy.block_backward_sync() if parallel else nullcontext():  # type: ignore[attr-defined]
            self.manual_backward(loss)
        if self.trainer.world_size > 1:
            gradients = [each.grad for each in network.parameters() if each.grad is not None]
            flat = nn.utils.parameters_to_vector(gradients) / self.trainer.world_size
            torch.distributed.all_reduce(flat)  # The strategy's `reduce` would add a barrier.
            nn.utils.vector_to_parameters(flat, gradients)


def _check_finite(tensors: Iterable[Tensor]) -> None:
    if not torch.stack([each.isfinite().all() for each in tensors]).all():
        raise InstrecError(
            "The WaveGAN has diverged: its weights or its clips are NaN. No checkpoint was "
            "replaced. Train it with a lower --model.learning_rate."
        )
