"""Opens a path for writing so that nothing is lost: neither an old file, nor a log, nor a link."""

import errno
import os
import re
import shutil
import stat
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

STANDARD_OUTPUT = "-"

_DESCRIPTOR = re.compile(r"(?:/dev|/proc/(?P<process>\d+)(?:/task/\d+)?)/fd/(?P<number>\d+)")
_MOST_LINKS = 40  # as in Linux
_ANY_WRITE_BIT = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def is_stream(name: str) -> bool:
    """Whether what is written there follows what was written before, as in a pipe or on a device."""
    path = Path(name).expanduser()
    if name == STANDARD_OUTPUT or _descriptor_behind(path):
        return True
    return path.exists() and not path.is_file() and not path.is_dir()


def check_writable(name: str) -> None:
    """Raise the error that writing would meet, as far as it can be foreseen."""
    if is_stream(name):
        return
    path = Path(os.path.realpath(os.path.expanduser(name)))
    if path.is_dir() or name.endswith(("/", os.sep)):
        raise IsADirectoryError(errno.EISDIR, "this is a folder; name a file in it", name)
    if path.exists():
        # The superuser may write to anything, but a file without a write bit was protected on purpose.
        if not path.stat().st_mode & _ANY_WRITE_BIT or not os.access(path, os.W_OK):
            cause = "the file is read-only; choose another name, or make it writable"
            raise PermissionError(errno.EACCES, cause, name)
        return
    folder = next((parent for parent in path.parents if parent.exists()), None)
    if folder is None or not folder.is_dir():
        raise NotADirectoryError(errno.ENOTDIR, f"{folder or path.anchor} is not a folder", name)
    if not os.access(folder, os.W_OK):
        raise PermissionError(errno.EACCES, f"the folder {folder} is read-only", name)


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """A stream for the new content. A regular file gets it only once it is complete."""
    try:
        if descriptor := _descriptor_behind(path):
            with _continued(path, descriptor) as stream:
                yield stream
        elif path.exists() and not path.is_file():  # a pipe or a device must stay what it is
            with path.open("wb") as stream:
                yield stream
        else:
            with _replacing(Path(os.path.realpath(path))) as stream:
                yield stream
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def _descriptor_behind(path: Path) -> re.Match[str] | None:
    """The open descriptor that a name such as ``/dev/stdout`` leads to, link by link."""
    for _ in range(_MOST_LINKS):
        path = Path(os.path.realpath(path.parent), path.name)
        if (descriptor := _DESCRIPTOR.fullmatch(str(path))) or not path.is_symlink():
            return descriptor
        path = path.parent / path.readlink()
    raise OSError(errno.ELOOP, os.strerror(errno.ELOOP), str(path))


def _continued(path: Path, descriptor: re.Match[str]) -> IO[bytes]:
    """Opening the name anew would empty the file that the shell has redirected the descriptor to."""
    if descriptor["process"] not in (None, os.path.basename(os.path.realpath("/proc/self"))):
        return path.open("ab")
    for printed in filter(None, (sys.stdout, sys.stderr)):
        printed.flush()
    return open(int(descriptor["number"]), "wb", closefd=False)


@contextmanager
def _replacing(target: Path) -> Iterator[IO[bytes]]:
    """A draft that is renamed to ``target``, or copied into it if a new file could not be its equal."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft, is_new = target.with_name(f".skmap-{uuid.uuid4().hex}.tmp"), not target.exists()
    with ExitStack() as cleanup:
        cleanup.callback(_remove, draft)
        try:
            mode = 0o666 if is_new else 0o600  # private until it has the old file's permissions
            stream: IO[bytes] = open(draft, "x+b", opener=lambda name, flags: os.open(name, flags, mode))
        except PermissionError:
            if is_new:
                raise
            stream = cleanup.enter_context(tempfile.TemporaryFile())  # only the folder is read-only
            yield stream
            _overwrite(target, stream)
            return
        with stream:
            yield stream
            stream.flush()
            if not is_new and not _pass_on_metadata(target, draft):
                _overwrite(target, stream)
                return
            os.fsync(stream.fileno())
        try:
            os.replace(draft, target)
        except OSError as error:
            if error.errno not in (errno.EBUSY, errno.EXDEV):  # the file is mounted, as in a container
                raise
            _overwrite(target, cleanup.enter_context(draft.open("rb")))


def _remove(draft: Path) -> None:
    if draft.exists():
        draft.unlink()


def _pass_on_metadata(old: Path, draft: Path) -> bool:
    """Whether the draft now has all that the old file has: its owner, mode, access list and names."""
    status, own = old.stat(), draft.stat()
    if status.st_nlink > 1:
        return False
    try:
        if (status.st_uid, status.st_gid) != (own.st_uid, own.st_gid):
            os.chown(draft, status.st_uid, status.st_gid)
        shutil.copymode(old, draft)
        for name in _extended_attributes(old):
            os.setxattr(draft, name, os.getxattr(old, name))
    except OSError:
        return False
    return True


def _extended_attributes(path: Path) -> list[str]:
    with suppress(AttributeError, OSError):  # not every system, or file system, has them
        return os.listxattr(path)
    return []


def _overwrite(target: Path, content: IO[bytes]) -> None:
    """Copy into the old file. It grows first, so that a full disk is met while it is still whole."""
    new_size = content.seek(0, os.SEEK_END)
    old_size = target.stat().st_size
    try:
        _copy_from(min(old_size, new_size), content, target)
    except BaseException:
        os.truncate(target, old_size)
        raise
    try:
        _copy_from(0, content, target, new_size)
    except KeyboardInterrupt:  # the old content is gone, so the only way out is forward
        _copy_from(0, content, target, new_size)
        raise


def _copy_from(offset: int, content: IO[bytes], target: Path, final_size: int | None = None) -> None:
    with open(target, "wb", opener=lambda name, flags: os.open(name, flags & ~os.O_TRUNC)) as stream:
        content.seek(offset)
        stream.seek(offset)
        shutil.copyfileobj(content, stream)
        if final_size is not None:
            stream.truncate(final_size)
        stream.flush()
        os.fsync(stream.fileno())
