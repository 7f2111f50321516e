"""Gets the bytes of a file, however it is compressed, and its text, however it is encoded."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import IO, Any

from skmap.io.limits import Limits
from skmap.io.zips import unpack

File = str | os.PathLike[str] | IO[Any]

ZIP_MAGIC = b"PK\x03\x04"
DAMAGE = (OSError, EOFError, RuntimeError, lzma.LZMAError, zlib.error, zipfile.BadZipFile)

_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_CHUNK_BYTES = 1 << 22
_MOST_LAYERS = 4  # of compression; an archive can be made to hold itself
# UTF-32 comes first, because its mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LOOKALIKES = {
    "[\xa0\u2000-\u200a\u202f\u3000]": " ",
    "[\u200b\ufeff]": "",
    "[\u2028\u2029]": "\n",
    "[\u2212\u2013]": "-",
}
# Each begins with a literal, which keeps the search fast. A comment cannot start inside a word, as in
# Windows' "1.#INF", and "#N/A" and its kin are spreadsheets' errors.
_COMMENTS = (
    rb"#(?<!\S#)(?!N/A|[A-Z/0]+[!?])[^\n]*",
    rb"%(?<!\S%)[^\n]*",
    rb"//(?<!\S//)[^\n]*",
    rb"```(?<!\S```)[^\n]*",  # the fence around text that was copied from Markdown
)


@dataclass(frozen=True)
class Source:
    """A file's name and its content, decompressed."""

    name: str
    data: bytes
    limits: Limits

    @cached_property
    def decoded(self) -> bytes:
        """The content as UTF-8, with plain spaces and ``\\n`` at the end of each line."""
        text = self._as_utf8()
        if b"\r" in text:
            text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if (at := text.find(b"\0")) >= 0:
            line = text.count(b"\n", 0, at) + 1
            raise self.error("a zero byte; the file is damaged, or is not text", line)
        return text.removesuffix(b"\x1a")

    @cached_property
    def text(self) -> bytes:
        """`decoded` without comments. Lines keep their numbers."""
        text = self.decoded
        for comment in _COMMENTS:
            if comment[:1] in text:
                text = re.sub(comment, b"", text)
        if b"c" in text or b"C" in text:
            text = re.sub(rb"\n[ \t]*[cC](?!\S)[^\n]*", b"\n", b"\n" + text)[1:]
        return text

    def error(self, cause: str, line: int | None = None) -> ValueError:
        return ValueError(f"{self.name}: {cause}" if line is None else f"{self.name}, line {line}: {cause}")

    def check(self, limit: str, size: float, what: str, line: int | None = None) -> None:
        """Refuse a size that is over the limit of that name."""
        with self.blamed(line):
            self.limits._check(limit, size, what)

    @contextmanager
    def blamed(self, line: int | None = None) -> Iterator[None]:
        """Put the file's name before a complaint of the model."""
        try:
            yield
        except ValueError as error:
            raise self.error(str(error), line) from None

    def _as_utf8(self) -> bytes:
        encoding = _wide_encoding(self.data[:4])
        if encoding is None and self.data.isascii():
            return self.data
        try:
            text = self.data.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            if encoding:
                raise self.error(f"the {encoding} text is damaged or cut short: {error.reason}") from None
            # Numbers and keywords are the same in every code page, so the choice shows only in messages.
            text = self.data.decode("cp1252", "replace")
        for lookalike, plain in _LOOKALIKES.items():
            text = re.sub(lookalike, plain, text)
        return text.encode()


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    zeros = bytes(byte == 0 for byte in head)
    return {b"\0\1\0\1": "utf-16-le", b"\1\0\1\0": "utf-16-be"}.get(zeros)


def name_of(file: File) -> str:
    if isinstance(file, str | os.PathLike):
        return os.fsdecode(file)
    if not hasattr(file, "read") and not hasattr(file, "write"):
        raise ValueError(f"expected a path or an open file, got {type(file).__name__}")
    name = getattr(file, "name", None)
    return name if isinstance(name, str) and name else "<stream>"


def without_compression(name: str) -> str:
    return re.sub(r"(\.(gz|bz2|xz|zip))+$", "", name, flags=re.IGNORECASE)


def suffix_of(name: str) -> str:
    """The extension that tells the format, in lower case."""
    return os.path.splitext(without_compression(name))[1].lower()


def load(file: File, limits: Limits | None) -> Source:
    if not isinstance(limits, Limits | None):
        raise ValueError(f"limits must be a skmap.io.Limits, got {limits!r}")
    source = Source(name_of(file), b"", limits or Limits())
    if isinstance(file, str | os.PathLike):
        with open(os.path.expanduser(file), "rb") as stream:
            source.check("max_bytes", size := os.fstat(stream.fileno()).st_size, "the file's size")
            # Pipes have no size.
            source = replace(source, data=stream.read()) if size else _filled(source, stream)
    else:
        source = _filled(source, _undecoded(file))
    try:
        for _ in range(_MOST_LAYERS):
            packed, source = source, _unzipped(_decompressed(source))
            if source is packed:
                break
        return source
    except (*DAMAGE, UnicodeDecodeError, OverflowError) as error:
        raise source.error(f"the compressed data are damaged or cut short ({error})") from None


def _undecoded(stream: IO[Any]) -> IO[Any]:
    """The bytes under a text file that is still unread, whose encoding may be only the default."""
    if isinstance(stream, io.TextIOWrapper) and stream.seekable() and stream.buffer.tell() == 0:
        return stream.buffer
    return stream


def _filled(source: Source, stream: IO[Any]) -> Source:
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK_BYTES):
        content.write(chunk.encode(errors="replace") if isinstance(chunk, str) else chunk)
        source.check("max_bytes", content.tell(), "the number of bytes read so far")
    return replace(source, data=content.getvalue())


def _decompressed(source: Source) -> Source:
    for magic, opener in _DECOMPRESSORS.items():
        if source.data.startswith(magic):
            with opener(io.BytesIO(source.data)) as stream:
                return _filled(source, stream)
    return source


def _unzipped(source: Source) -> Source:
    """The one file in a zip archive. NumPy's archives are left as they are."""
    if not source.data.startswith(ZIP_MAGIC):
        return source
    with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/", name)]
        if any(name.endswith(".npy") for name in names):
            return source
        if "[Content_Types].xml" in names or "mimetype" in names:
            raise source.error("this is a spreadsheet or an office document; save it as CSV or plain text")
        if len(names) != 1:
            raise source.error(f"the zip archive holds {len(names)} files; unpack the one to read")
        member = archive.getinfo(names[0])
        source.check("max_bytes", member.file_size, f"the size of {names[0]}")
        with source.blamed():
            return Source(f"{source.name}/{names[0]}", unpack(archive, source.data, member), source.limits)
