"""What `reproduce` and `sweep` read: a paper's file, the settings of a command, and the dataset."""

import logging
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml
from pydantic import ValidationError

from instrec.errors import InstrecError, suggest
from instrec.experiments.paper import Paper
from instrec.resources import configs_dir
from instrec.training.folder import INCIDENTAL, flatten
from instrec.training.recipes import arrange
from instrec.training.yaml_reader import read_config

if TYPE_CHECKING:
    from instrec.data import ClipDataModule

_FILES = ("--config=", "--data=", "--trainer=")
_FREE = (*INCIDENTAL, "trainer.accelerator", "trainer.strategy", "data.prior_init_args")


def read_paper(name: str, edition: int | None = None) -> Paper:
    packaged = {path.stem: path for path in sorted((configs_dir() / "papers").glob("*.yaml"))}
    if not (path := packaged.get(name, Path(name))).is_file():
        raise InstrecError(f"There is no paper {name!r}. {suggest(name, packaged)}")
    try:
        paper = Paper.model_validate(read_config(path))
        return paper.in_edition(edition) if edition else paper
    except ValidationError as error:
        first = error.errors()[0]
        raise InstrecError(f"{path}: {'.'.join(map(str, first['loc']))}: {first['msg']}.") from None


def settings_of(args: Sequence[str], whole: bool = False) -> dict[str, Any]:
    """What a command line and its YAML files set, by the names of the flags.

    Unless `whole`, this leaves out what changes only where and how fast a run goes.
    """
    files = arrange("fit", [arg for arg in args if arg.startswith(_FILES)])[0]
    settings: dict[str, Any] = {}
    for place, arg in enumerate([*files, *(arg for arg in args if not arg.startswith(_FILES))]):
        name, equals, text = arg.removeprefix("--").partition("=")
        if name == "config":
            settings |= flatten(yaml.safe_load(text))
        elif equals:
            settings |= flatten({name.replace("init_args.", ""): _value(text)})
        else:
            settings[f"argument {place - len(files)}"] = arg
    if root := settings.get("data.root"):
        settings["data.root"] = str(Path(str(root)).expanduser().resolve())
    if whole:
        return settings
    # Which devices does not matter, but their number multiplies the batch size.
    devices = settings.get("trainer.devices")
    if isinstance(devices, list) or "," in str(devices):
        settings["trainer.devices"] = len(str(devices).strip(",").split(","))
    return {
        name: value
        for name, value in settings.items()
        if not name.startswith(_FREE) and value != "--force"  # It changes no generated clip.
    }


def open_data(flags: Sequence[str]) -> "ClipDataModule":
    """The data module that `fit` would build. A wrong flag is refused here, before any run."""
    from lightning import LightningDataModule, Trainer

    from instrec.networks.class_spec import working_folder_on_path
    from instrec.training.parser import Parser

    parser = Parser(prog="instrec")
    parser.add_argument("--config", action="config")
    parser.add_lightning_class_args(LightningDataModule, "data", subclass_mode=True)
    parser.add_lightning_class_args(Trainer, "trainer")
    with working_folder_on_path():
        config = parser.parse_args(arrange("fit", flags)[0])
        try:
            data = parser.instantiate(config).data
        except ValueError as error:  # jsonargparse wraps what a constructor raises.
            parser.error(str(error))
    return _labelled(data)


def data_of_fit(args: Sequence[str]) -> "ClipDataModule":
    """The same from all the arguments of a `fit`, whose model is thus checked as well."""
    from instrec.networks.class_spec import working_folder_on_path
    from instrec.training.lightning_cli import InstrecCLI

    logging.getLogger("lightning.fabric").setLevel(logging.WARNING)  # It announces the seed.
    with working_folder_on_path(), warnings.catch_warnings(action="ignore"):  # The run will warn.
        return _labelled(InstrecCLI("fit", list(args), with_trainer=False).datamodule)


def _labelled(data: object) -> "ClipDataModule":
    from instrec.data import ClipDataModule

    if not isinstance(data, ClipDataModule):
        raise InstrecError("This needs a labelled dataset, such as --data folder.yaml.")
    return data


def _value(text: str) -> Any:
    """A flag's value as YAML reads it, if JSON can hold that."""
    try:
        value = yaml.safe_load(text)
    except (yaml.YAMLError, ValueError):
        return text
    return value if isinstance(value, int | float | list | dict | None) else text
