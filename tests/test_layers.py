import ast
import subprocess
import sys
from pathlib import Path

import instrec

# Each row imports only itself and the rows above it.
ROWS = (
    "errors console instruments resources",
    "files",
    "audio tags features encoders networks inference synthesis partials",
    *("library", "labels", "data", "evaluation", "models", "reports", "training", "experiments"),
    "cli __init__ __main__",
)

BOTTOM = """
import importlib, pkgutil, sys
import instrec
upper = "cli data evaluation models reports training experiments __main__".split()
for module in pkgutil.iter_modules(instrec.__path__):
    if module.name not in upper:
        package = importlib.import_module(f"instrec.{module.name}")
        for inner in pkgutil.iter_modules(getattr(package, "__path__", [])):
            importlib.import_module(f"{package.__name__}.{inner.name}")
assert "instrec.inference.recognizer" in sys.modules
"""
HELP = """
import contextlib, io, sys
from instrec.cli import main
for command in "--help tag models cache compare explain generate calibrate partials export".split():
    with contextlib.suppress(SystemExit), contextlib.redirect_stdout(text := io.StringIO()):
        main([command, "--help"])
    assert "usage: instrec" in text.getvalue()
"""


def imported(program):
    program += "print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", program], text=True).split())


def test_the_bottom_layer_imports_nothing_above_it():
    above = {f"instrec.{name}" for name in ("cli", "data", "models", "reports", "training")}
    assert not imported(BOTTOM) & {"lightning", "wandb", *above}


def test_help_imports_no_torch():
    assert "torch" not in imported(HELP)


def test_imports_point_one_way():
    rows = {name: row for row, names in enumerate(ROWS) for name in names.split()}
    package, upward = Path(instrec.__file__).parent, []
    for file in package.rglob("*.py"):
        own = rows[file.relative_to(package).with_suffix("").parts[0]]
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("instrec."):
                upward += [(file, node.module)] * (rows[node.module.split(".")[1]] > own)
    assert upward == []


def test_each_class_name_has_one_meaning():
    files = Path(instrec.__file__).parent.rglob("*.py")
    nodes = [node for file in files for node in ast.parse(file.read_text()).body]
    names = [node.name for node in nodes if isinstance(node, ast.ClassDef) and node.name[0] != "_"]
    assert {name for name in names if names.count(name) > 1} == set()
