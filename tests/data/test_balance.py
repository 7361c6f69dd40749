from types import SimpleNamespace

import pytest
import torch

from instrec.data import FolderDataModule, InputSpec
from instrec.data.sampling import RestOfEpoch
from instrec.inference.windows import Windowing


@pytest.fixture(scope="module")
def skewed(tmp_path_factory, write_tone):
    """36 windows: 24 of cello, 4 of flute, 2 of voice, and 6 of which only an absence is known."""
    root = tmp_path_factory.mktemp("skewed")
    cells = ["1,0,?"] * 12 + ["?,1,0"] * 2 + ["0,?,1"] + ["?,0,?"] * 3
    rows = [
        f"{write_tone(root / f'{index}.wav', 200 + 20 * index).name},{each}"
        for index, each in enumerate(cells)
    ]
    (root / "labels.csv").write_text("\n".join(["path,cello,flute,voice", *rows]))
    return root


def balanced(root):
    data = FolderDataModule(
        root=root, val_fraction=0, test_fraction=0, balance_classes=True, batch_size=36
    )
    data.input_spec, data.run_seed = InputSpec(8000, Windowing(0.25)), 0
    return data


def test_label_counts_leave_unknown_labels_out(skewed):
    present, known = balanced(skewed).label_counts()
    assert (present.tolist(), known.tolist()) == ([12, 2, 1], [13, 17, 3])


def test_each_epoch_has_equal_classes_and_keeps_the_clips_without_one(skewed):
    loader = balanced(skewed).train_dataloader()
    [first], [second] = loader, loader
    for batch in (first, second):
        assert batch.targets.sum(dim=0).tolist() == [10, 10, 10]
        assert (batch.targets.sum(dim=1) == 0).sum() == 6
    assert not torch.equal(first.targets, second.targets)


def test_two_processes_that_resume_draw_the_rest_of_what_one_would(skewed):
    loader = balanced(skewed).train_dataloader()
    [_], [second] = loader, loader
    progress = SimpleNamespace(current=SimpleNamespace(processed=1, ready=2))
    loop = SimpleNamespace(
        epoch_progress=progress, epoch_loop=SimpleNamespace(batch_progress=progress)
    )
    for rank in (0, 1):
        epochs = balanced(skewed).train_dataloader().dataset
        trainer = SimpleNamespace(world_size=2, global_rank=rank, fit_loop=loop)
        rest = torch.stack([epochs[item].inputs for item in RestOfEpoch(epochs, 3, trainer)])
        assert torch.equal(rest, second.inputs[12 + rank :: 2])
