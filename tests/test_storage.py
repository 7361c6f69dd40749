import errno

import pytest

from instrec.errors import InstrecError
from instrec.storage import atomic_path, check_output


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "full")])
def test_a_failed_write_leaves_the_old_file_alone(tmp_path, fault):
    (path := tmp_path / "result").write_text("good")
    with pytest.raises(type(fault)), atomic_path(path) as temporary:
        temporary.write_text("half")
        raise fault
    assert [file.read_text() for file in tmp_path.iterdir()] == ["good"]


def test_an_output_may_not_be_an_input_or_a_folder(tmp_path):
    (song := tmp_path / "song.wav").touch()
    for output, message in ((song, "overwritten"), (tmp_path, "folder"), (song / "x", "writable")):
        with pytest.raises(InstrecError, match=message):
            check_output(output, [song])
