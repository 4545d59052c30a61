"""Where a file can be saved, and what a save keeps."""

import errno
import os
import stat
from contextlib import contextmanager
from pathlib import Path

import pytest

from robustdsl.errors import DataError
from robustdsl.files import check_writable, write_atomically

pytestmark = pytest.mark.skipif(os.name != "posix", reason="modes, links and named pipes are those of POSIX")
NOBODY = 65534


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("old").write_text("old")


def write(path):
    write_atomically(path, b"new")


@contextmanager
def without_privileges():
    """Modes do not bind root."""
    if os.getuid():
        yield
        return
    os.chmod(".", 0o777)
    os.setresuid(NOBODY, NOBODY, 0)
    try:
        yield
    finally:
        os.setresuid(0, 0, 0)


@pytest.mark.parametrize("attempt", [check_writable, write])
@pytest.mark.parametrize(
    "path", ["absent/file", "old/file", ".", "", "n" * 300, "loop", "astray", "a\0b"], ids=range(8)
)
def test_an_impossible_target_is_refused(attempt, path):
    os.symlink("loop", "loop")
    os.symlink("absent/file", "astray")
    with pytest.raises(DataError, match="cannot be written"):
        attempt(path)
    assert sorted(os.listdir()) == ["astray", "loop", "old"]


@pytest.mark.parametrize("attempt", [check_writable, write])
@pytest.mark.parametrize(("path", "reason"), [("old", "read-only"), ("shut/file", "Permission denied")])
def test_a_read_only_file_or_folder_is_refused(attempt, path, reason):
    os.chmod("old", 0o444)
    os.mkdir("shut", 0o555)
    with without_privileges(), pytest.raises(DataError, match=reason):
        attempt(path)
    assert Path("old").read_text() == "old"


def test_a_read_only_file_system_is_refused(monkeypatch):
    def refuse(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    monkeypatch.setattr(Path, "open", refuse)
    with pytest.raises(DataError, match="Read-only file system"):
        check_writable("file")


def test_the_check_changes_nothing_and_waits_for_no_reader():
    os.mkfifo("pipe")
    for path in ("old", "fresh", "n" * 255, "pipe", os.devnull):
        check_writable(path)
    assert (sorted(os.listdir()), Path("old").read_text()) == (["old", "pipe"], "old")


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_save_follows_a_link_and_keeps_the_mode_and_the_owner(mode):
    os.chmod("old", mode)
    os.chown("old", os.getuid() or NOBODY, -1)
    os.symlink("old", "link")
    write("link")
    assert (os.readlink("link"), Path("old").read_text()) == ("old", "new")
    assert (stat.S_IMODE(os.stat("old").st_mode), os.stat("old").st_uid) == (mode, os.getuid() or NOBODY)


def test_a_new_file_has_the_usual_mode():
    write("fresh")
    assert os.stat("fresh").st_mode == os.stat("old").st_mode


def test_a_pipe_is_written_into():
    os.mkfifo("pipe")
    with open(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write("pipe")
        assert (reader.read(), Path("pipe").is_fifo()) == (b"new", True)


def test_a_device_is_written_into():
    reader, terminal = os.openpty()
    with open(reader, "rb", buffering=0) as screen, open(terminal, "wb"):
        write(os.ttyname(terminal))
        assert screen.read(3) == b"new"


def test_redirected_standard_output_keeps_what_it_holds(capfd):
    os.write(1, b"old ")
    write("/dev/stdout")
    assert capfd.readouterr().out == "old new"
