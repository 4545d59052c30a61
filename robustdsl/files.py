"""Writing a file whole or not at all, and finding out beforehand whether that is possible."""

import errno
import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from robustdsl.errors import DataError


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise the DataError that a save would, so that a long run is not lost to it. Nothing is changed or left."""
    with _faults_as_data_error(path):
        # A pipe is not opened for a trial: its reader would take the closing for the end of the data.
        if (existing := _existing(path)) is None or not _is_stream(existing):
            with _draft_beside(Path(path).resolve()):
                pass


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """A file keeps its mode and its owner, a symbolic link is followed, and a pipe or device is written into."""
    with _faults_as_data_error(path):
        existing = _existing(path)
        if existing is not None and _is_stream(existing):
            # Opened anew, the file that standard output is redirected to would lose what it holds.
            own = _standard_stream(existing)
            with open(path if own is None else os.dup(own), "wb") as stream:
                stream.write(content)
            return
        target = Path(path).resolve()
        with _draft_beside(target) as draft:
            if existing is not None:
                _copy_access(existing, draft.name)
            draft.write(content)
            draft.flush()
            os.fsync(draft.fileno())
            draft.close()
            os.replace(draft.name, target)


def _existing(path: str | os.PathLike[str]) -> os.stat_result | None:
    """What is at the path now, if anything. Raises OSError if that must not be written."""
    try:
        found = Path(path).stat()
    except FileNotFoundError:
        return None
    if stat.S_ISDIR(found.st_mode):
        raise OSError(errno.EISDIR, "it is a folder")
    if stat.S_ISSOCK(found.st_mode):
        raise OSError(errno.ENXIO, "it is a socket")
    # Renaming a draft would overwrite a read-only file too.
    if not os.access(Path(path), os.W_OK):
        raise OSError(errno.EACCES, "it is read-only")
    return found


def _is_stream(existing: os.stat_result) -> bool:
    return not stat.S_ISREG(existing.st_mode) or _standard_stream(existing) is not None


def _standard_stream(existing: os.stat_result) -> int | None:
    """The descriptor of standard output or error, if a path such as /dev/stdout leads there."""
    for descriptor in (1, 2):
        with suppress(OSError):
            if existing.st_ino and os.path.samestat(existing, os.fstat(descriptor)):
                return descriptor
    return None


@contextmanager
def _draft_beside(target: Path) -> Iterator[BinaryIO]:
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        with draft.open("xb") as file:
            yield file
    finally:
        with suppress(OSError):
            draft.unlink()


def _copy_access(existing: os.stat_result, draft: str) -> None:
    """As far as the user may, and the file system can."""
    if hasattr(os, "chown"):
        for owner, group in ((-1, existing.st_gid), (existing.st_uid, -1)):
            with suppress(OSError):
                os.chown(draft, owner, group)
    with suppress(OSError):
        os.chmod(draft, stat.S_IMODE(existing.st_mode))


@contextmanager
def _faults_as_data_error(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        misplaced = isinstance(error, FileNotFoundError | NotADirectoryError | IsADirectoryError)
        remedy = "Name a file in a folder that exists" if misplaced else "Choose another name or place"
        raise DataError(f"{path} cannot be written: {getattr(error, 'strerror', None) or error}. {remedy}.") from None
