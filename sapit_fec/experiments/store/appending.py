"""Appending to a result file. Only one run may do so at a time, and it adds only whole lines.

docs/result-files.md describes the file.
"""

import errno
import os
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Self

from sapit_fec.base.errors import SapitError, warn_user
from sapit_fec.base.writing import check_writable
from sapit_fec.experiments.store.csv_format import FORMAT, HEADERS, format_records, is_whole_line
from sapit_fec.experiments.store.merging import Record, distinct
from sapit_fec.experiments.store.reading import FilePath, parse_records, read_records


class ResultLog:
    """A result file that is open for appending, and locked. `records` are its earlier rows.

    New rows are written in the format that the file already has.
    """

    def __init__(self, path: FilePath) -> None:
        self.path = check_writable(path)
        try:
            self._file = self.path.open("a+b", buffering=0)
        except OSError as error:
            raise SapitError(f"Cannot write {path}: {error.strerror}.") from None
        try:
            self._lock()
            self.records = self._recover()
        except BaseException:
            self._file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self._file.close()

    def append(self, records: Sequence[Record]) -> None:
        """Add the records, and return once they are on the disk."""
        self._write(format_records(records, self._format).encode())

    def _write(self, data: bytes) -> None:
        length = self._file.seek(0, os.SEEK_END)
        try:
            while data:
                data = data[os.write(self._file.fileno(), data) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            with suppress(OSError):
                self._file.truncate(length)
            raise SapitError(
                f"Cannot add to {self.path}: {error.strerror}. What it holds is intact; make "
                "room and run the same command again to resume."
            ) from None

    def _recover(self) -> list[Record]:
        """Read the file, and remove a partial line that an interrupted write has left."""
        self._file.seek(0)
        data = self._file.readall()
        kept = _without_partial_line(data)
        first_line = kept.removeprefix(b"\xef\xbb\xbf").split(b"\n", 1)[0].strip()
        formats = {header.strip().encode(): version for version, header in HEADERS.items()}
        self._format = formats.get(first_line, FORMAT)
        is_utf8 = kept.decode(errors="ignore").encode() == kept
        if kept and not (first_line in formats and is_utf8):
            parse_records(data, str(self.path))  # Refuses a file that holds no results at all.
            raise SapitError(
                f"{self.path} was saved by another program in another layout, so rows cannot be "
                f"added to it. Use a copy made by `sapit-fec merge {self.path} --out NEW.csv`."
            )
        records = parse_records(kept, str(self.path))
        if len(kept) < len(data):
            self._file.truncate(len(kept))
        if not kept.endswith(b"\n"):
            self._write(b"\n" if kept else HEADERS[FORMAT].encode())
        return records

    def _lock(self) -> None:
        """Lock the file. The operating system releases the lock however the process ends."""
        try:
            if sys.platform == "win32":
                import msvcrt

                self._file.seek(1 << 30)  # Windows bars readers from the locked byte.
                msvcrt.locking(self._file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise SapitError(
                    f"Another run is writing to {self.path}. Wait for it, or write to another "
                    "file: `sapit-fec plot` and `sapit-fec merge` combine them."
                ) from None
            warn_user(f"The file system cannot lock {self.path}; let only one run write to it.")


def merge_results(paths: Iterable[FilePath], out: FilePath) -> int:
    """Add to `out` the rows of other result files that it lacks, and return their number."""
    incoming = [record for path in paths for record in read_records(path)]
    with ResultLog(out) as log:
        # A row is identified by its series (hash, stream and seed) and its range of blocks.
        present = {(record.series, record.first_block, record.end) for record in log.records}
        merged = distinct([*log.records, *incoming])
        new = [r for r in merged if (r.series, r.first_block, r.end) not in present]
        log.append(new)
    return len(new)


def _without_partial_line(data: bytes) -> bytes:
    """Drop a last line that is the start of a row or header. A power cut may pad it with zeros."""
    headers = tuple(header.encode() for header in HEADERS.values())
    if any(header.startswith(data.rstrip(b"\0\r\n")) for header in headers):
        return data if data.endswith(headers) else b""
    start = data.rstrip(b"\r\n").rfind(b"\n") + 1
    last = data[start:].rstrip(b"\0\r\n")
    # A row starts with its format version, which has one digit, and a comma.
    is_row = start > 0 and any(f"{version},".encode().startswith(last[:2]) for version in HEADERS)
    if not is_row:
        return data
    return data.rstrip(b"\0") if is_whole_line(last.decode(errors="replace")) else data[:start]
