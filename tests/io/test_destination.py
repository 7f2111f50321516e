"""Writing destroys nothing but the content that it is meant to replace."""

import errno
import os
import shutil
from pathlib import Path

import pytest

from skmap.io import destination
from skmap.io.output import save

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links, owners and descriptors")


@pytest.fixture
def old(tmp_path):
    (path := tmp_path / "model.uai").write_text("old text")
    return path


@pytest.mark.parametrize("is_linked", [False, True])
@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failure_halfway_leaves_the_old_file(failure, is_linked, old, tmp_path):
    def content():
        yield "new" * 100_000
        assert old.read_text() == "old text"  # as a crash would leave it
        raise failure

    if is_linked:
        os.link(old, tmp_path / "link")
    with pytest.raises(type(failure)):
        save(old, content())
    assert (old.read_text(), len(os.listdir(tmp_path))) == ("old text", 1 + is_linked)


@pytest.mark.parametrize(
    ("failure", "failing_copy", "left"),
    [(OSError(errno.ENOSPC, "No space"), 1, "old text"), (KeyboardInterrupt(), 2, "a longer, new text")],
)
def test_a_linked_file_is_never_left_half_copied(failure, failing_copy, left, old, tmp_path, monkeypatch):
    copy, copies = shutil.copyfileobj, []

    def failing(source, target):
        copies.append(target)
        if len(copies) == failing_copy:
            target.write(source.read(3))
            raise failure
        copy(source, target)

    os.link(old, tmp_path / "link")
    monkeypatch.setattr(shutil, "copyfileobj", failing)
    with pytest.raises(type(failure)):
        save(old, ["a longer, new text"])
    assert old.read_text() == left


@posix_only
@pytest.mark.parametrize("text", ["new", "a longer, new text"])
@pytest.mark.parametrize("make_link", [os.symlink, os.link])
def test_links_and_the_mode_survive(make_link, text, old, tmp_path):
    old.chmod(0o640)
    make_link(old, link := tmp_path / "link")
    save(link, [text])
    assert link.samefile(old)
    assert (old.read_text(), old.stat().st_mode & 0o777, len(os.listdir(tmp_path))) == (text, 0o640, 2)


def refuse(code):
    def refusing(*arguments, **options):
        raise OSError(code, os.strerror(code))

    return refusing


@pytest.mark.skipif(os.name != "posix" or os.geteuid(), reason="only the superuser can give a file away")
@pytest.mark.parametrize("may_give_away", [True, False])
def test_the_owner_survives(may_give_away, old, monkeypatch):
    os.chown(old, 1234, 5678)
    if not may_give_away:
        monkeypatch.setattr(os, "chown", refuse(errno.EPERM))
    save(old, ["new"])
    assert (old.read_text(), old.stat().st_uid, old.stat().st_gid) == ("new", 1234, 5678)


def test_a_mounted_file_is_written_in_place(old, tmp_path, monkeypatch):
    monkeypatch.setattr(os, "replace", refuse(errno.EBUSY))
    save(old, ["new"])
    assert (old.read_text(), os.listdir(tmp_path)) == ("new", [old.name])


def test_a_file_in_a_read_only_folder_is_written_in_place(old, monkeypatch):
    def guarded(path, mode, **options):
        return (refuse(errno.EACCES) if "x" in mode else open)(path, mode, **options)

    monkeypatch.setattr(destination, "open", guarded, raising=False)
    save(old, ["new"])
    assert old.read_text() == "new"


def test_a_read_only_file_is_refused(old):
    old.chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"):
        save(old, ["new"])
    assert old.read_text() == "old text"


@posix_only
@pytest.mark.parametrize("mode", ["a", "r+"])
def test_a_descriptor_is_continued(mode, old, tmp_path):
    with old.open(mode) as log:
        log.seek(0, os.SEEK_END)
        os.symlink(name := f"/dev/fd/{log.fileno()}", link := tmp_path / "link")
        save(name, [" one"])
        save(link, [" two"])
        os.write(log.fileno(), b" three")
    assert old.read_text() == "old text one two three"


def test_a_dash_is_standard_output_unless_it_is_a_path(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    print("before", end=" ")
    save("-", ["printed"])
    save(Path("-"), ["stored"])
    assert (capsys.readouterr().out, Path("-").read_text()) == ("before printed", "stored")


def test_missing_folders_are_made(old, tmp_path):
    save(path := tmp_path / "two" / "folders" / "model", ["new"])
    assert path.read_text() == "new"
    with pytest.raises(NotADirectoryError, match="is not a folder"):
        save(old / "model", ["new"])
    with pytest.raises(IsADirectoryError, match="name a file"):
        save(f"{tmp_path}/missing/", ["new"])
