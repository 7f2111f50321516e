"""Unpacks a member of a zip archive within the size that the archive declares for it."""

import bz2
import io
import lzma
import struct
import zipfile
import zlib
from typing import IO

_LOCAL_HEADER = struct.Struct("<26xHH")  # it ends with the lengths of the name and of the extra field
_LZMA_HEADER = struct.Struct("<4xBI")  # the packed parameters, and the size of the dictionary
_ENCRYPTED = 1


def unpack(archive: zipfile.ZipFile, data: bytes, member: zipfile.ZipInfo) -> bytes:
    """`zipfile` itself expands bzip2 and LZMA data in full, however little is asked for."""
    if member.flag_bits & _ENCRYPTED:
        raise ValueError(f"{member.filename} is protected by a password; unpack it first")
    if member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        with archive.open(member) as stream:
            return stream.read(member.file_size + 1)  # asking for more has the checksum tested
    if member.compress_type not in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        raise ValueError(f"{member.filename} has the zip method {member.compress_type}; unpack it first")
    archive.open(member).close()  # checks the member's header
    packed = io.BytesIO(data)
    packed.seek(member.header_offset)
    packed.seek(sum(_fields(_LOCAL_HEADER, packed)), io.SEEK_CUR)
    packed = io.BytesIO(packed.read(member.compress_size))
    is_bzip2 = member.compress_type == zipfile.ZIP_BZIP2
    decompressor = bz2.BZ2Decompressor() if is_bzip2 else _lzma_decompressor(packed, member.file_size)
    content = decompressor.decompress(packed.read(), member.file_size)
    if len(content) != member.file_size or zlib.crc32(content) != member.CRC:
        raise zipfile.BadZipFile(f"{member.filename} fails its checksum")
    return content


def _lzma_decompressor(packed: IO[bytes], size: int) -> lzma.LZMADecompressor:
    parameters, dictionary_size = _fields(_LZMA_HEADER, packed)
    options = {"lc": parameters % 9, "lp": parameters // 9 % 5, "pb": parameters // 45}
    # The dictionary is set aside at once, and need not be larger than the content.
    options |= {"id": lzma.FILTER_LZMA1, "dict_size": min(dictionary_size, size)}
    return lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=[options])


def _fields(layout: struct.Struct, stream: IO[bytes]) -> tuple[int, ...]:
    if len(header := stream.read(layout.size)) < layout.size:
        raise EOFError("a header is incomplete")
    return layout.unpack(header)
