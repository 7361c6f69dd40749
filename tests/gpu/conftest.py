import pytest
import torch


@pytest.fixture(scope="session", autouse=True)
def device(pytestconfig):
    name = pytestconfig.getoption("gpu_device")
    if name != "cpu" and not torch.cuda.is_available():
        pytest.skip("needs a CUDA GPU, and `pytest -m gpu` to see it")
    return name
