import subprocess
import sys


def test_a_folder_is_listed_without_the_training_packages():
    program = (
        "import sys, instrec.labels.folders; from instrec.data import Clip; print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"torch", "lightning", "scipy", "librosa", "sklearn"} & set(modules)
