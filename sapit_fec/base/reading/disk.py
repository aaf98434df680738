"""Bytes from and to disk: limits on size, text encodings, and writes that are all or nothing."""

import codecs
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from sapit_fec.base.errors import SapitError
from sapit_fec.base.writing import check_writable, replacing

MAX_FILE_BYTES = 1 << 28
MAX_ARRAY_BYTES = 1 << 30
"""The most that one compressed array in a .mat or .npz file may unpack to."""

_folder: ContextVar[Path] = ContextVar("folder")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Put the file's name before any error, and turn the system's errors into ours."""
    try:
        yield
    except SapitError as error:
        joint = "," if re.match(r"(line|row) \d+:", str(error)) else ":"
        raise SapitError(f"{path}{joint} {error}") from None
    except OSError as error:
        raise SapitError(f"{path}: {error.strerror or error}.") from None


def is_file(name: str | Path) -> bool:
    """Whether a file has this name, which may be any text at all."""
    try:
        return (_folder.get(Path()) / Path(name).expanduser()).is_file()
    except (OSError, RuntimeError):
        return False


@contextmanager
def looking_in(folder: Path) -> Iterator[None]:
    """Let `is_file` take names as relative to `folder`, in this thread alone."""
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def read_bytes(path: Path) -> bytes:
    """The content of a file, unpacked if it is gzipped."""
    if not path.is_file():
        raise SapitError("this is not a file." if path.exists() else "there is no such file.")
    if (size := path.stat().st_size) > MAX_FILE_BYTES:
        raise SapitError(
            f"the file has {size:,} bytes and the limit is {MAX_FILE_BYTES:,}. "
            "Save the matrix in a sparse format such as alist or .npz."
        )
    data = path.read_bytes()
    return inflate(data, MAX_FILE_BYTES) if data.startswith(b"\x1f\x8b") else data


def inflate(data: bytes | memoryview, limit: int, *, only_start: bool = False) -> bytes:
    """Unpack zlib or gzip data, and refuse it if it is incomplete or gives over `limit` bytes.

    With `only_start`, neither is an error, and at most the first `limit + 1` bytes are returned.
    """
    stream = zlib.decompressobj(zlib.MAX_WBITS | 32)  # With 32, zlib accepts either header.
    try:
        unpacked = stream.decompress(data, limit + 1)
    except zlib.error as error:
        raise SapitError(f"the compressed data is damaged ({error}).") from None
    if not only_start and len(unpacked) > limit:
        raise SapitError(f"the compressed data unpacks to more than {limit:,} bytes.")
    if not only_start and not stream.eof:
        raise SapitError("the compressed data is cut short.")
    return unpacked


def decode_text(data: bytes) -> str:
    """Text in UTF-8, -16 or -32, with every line ending in a plain newline.

    Any other encoding is read as UTF-8. In a file of numbers, that can garble only the letters of
    comments and titles, which does no harm.
    """
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8")
    # UTF-16 without a byte-order mark shows in the zero byte of its first, ASCII character.
    if encoding == "utf-8" and len(data) > 1 and (data[0] == 0) != (data[1] == 0):
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    # U+FEFF is the byte-order mark, and 0x1A is the end-of-file mark of DOS.
    text = data.decode(encoding, "replace").replace("\ufeff", "").rstrip("\x1a")
    return re.sub(r"\r*\n|\r", "\n", text) if "\r" in text else text


def write_bytes(path: Path, data: bytes, *, overwrite: bool) -> None:
    """Write a whole file or, on any failure, leave what was there."""
    with replacing(prepare_target(path, overwrite=overwrite)) as draft:
        draft.write_bytes(data)


def prepare_target(path: Path, *, overwrite: bool) -> Path:
    """Make the folder of a file that is to be written, and check that it can be."""
    if path.exists() and not overwrite:
        raise SapitError("the file exists. Choose another name, or ask to overwrite it (--force).")
    path.resolve().parent.mkdir(parents=True, exist_ok=True)
    return check_writable(path)
