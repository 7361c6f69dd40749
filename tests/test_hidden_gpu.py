import subprocess
import sys


def test_the_processes_that_tests_start_see_no_gpu():
    program = "import os; print(os.environ.get('CUDA_VISIBLE_DEVICES'))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "-1"
