"""Watches a folder for solved cases, and gives each only once it has been written whole.

It polls, because a network share sends no notice of changes. The share's clock is not trusted to say when a
file is finished: only what this process has seen of its size and date counts.
"""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from adapters.cases.load import Export, read_export
from adapters.limits import CASE_BYTES
from adapters.text import read_text
from optimizer.errors import InputError

_SUFFIXES = tuple(f"{suffix}{packed}" for suffix in (".raw", ".rawx", ".m") for packed in ("", ".gz"))
_TEMPORARY = (".", "~")  # how programs start the name of a file that they will rename
_STALLED_SETTLES = 20  # a MATPOWER file with fewer tables than the last waits this many times as long
_MOST_TRIED = 5  # bad files passed over in one look, on the way to an older good one

Signature = tuple[int, int]  # size, and the time of the last change in nanoseconds


@dataclass
class FileVersion:
    """One version of a file. Times are seconds since 1970."""

    path: Path
    signature: Signature
    first_seen: float
    arrived: bool  # it came while the folder was being watched
    settle_seconds: float
    tables: frozenset[str] = frozenset()
    fault: str = ""
    faulty_text: int | None = None  # a hash, so that the same bad text is not parsed again

    @property
    def modified(self) -> float:
        return self.signature[1] / 1e9

    @property
    def written(self) -> float:
        """A file dated ahead must not hold back those that follow it."""
        return min(self.modified, self.first_seen)


class ExportFolder:
    def __init__(self, path: Path, settle_seconds: float) -> None:
        self._path, self._settle_seconds = path, settle_seconds
        self._files: dict[str, FileVersion] | None = None
        self._taken: FileVersion | None = None

    def look(self, now: float) -> None:
        """Raises OSError if the folder cannot be listed."""
        files = {}
        for name, signature in self._list():
            known = (self._files or {}).get(name)
            same = known is not None and known.signature == signature
            seen = FileVersion(
                self._path / name, signature, now, self._files is not None, self._settle_seconds
            )
            files[name] = known if known and same else seen
        self._files = files

    def _list(self) -> Iterator[tuple[str, Signature]]:
        with os.scandir(self._path) as entries:
            for entry in entries:
                if entry.name.lower().endswith(_SUFFIXES) and not entry.name.startswith(_TEMPORARY):
                    try:
                        if entry.is_file():
                            yield entry.name, _signature(entry.stat())
                    except FileNotFoundError:
                        continue  # removed or renamed since the listing

    def candidates(self, now: float) -> list[FileVersion]:
        """The files that have settled and are newer than the last one taken, the newest first."""
        last = self._taken
        newer = [
            file
            for file in (self._files or {}).values()
            if now - file.first_seen >= file.settle_seconds
            and (last is None or (file.written, file.first_seen) > (last.written, last.first_seen))
        ]
        newer.sort(key=lambda file: (file.written, file.modified, file.path.name), reverse=True)
        return newer[:_MOST_TRIED]

    def read(self, file: FileVersion) -> Export | None:
        """None if the file is still being written, or is as bad as before. A new fault raises."""
        try:
            text = read_text(file.path, limit_bytes=CASE_BYTES)
        except InputError as error:
            if str(error) == file.fault or not _unchanged(file):
                return None
            raise
        if not _unchanged(file) or hash(text) == file.faulty_text:
            return None
        file.faulty_text = hash(text)  # until it proves good
        export, longer = read_export(text, file.path), _STALLED_SETTLES * self._settle_seconds
        file.tables = export.tables
        if self._taken and file.tables and file.tables < self._taken.tables and file.settle_seconds < longer:
            file.settle_seconds, file.faulty_text = longer, None
            return None
        return export

    def time_of(self, file: FileVersion) -> float:
        """When the file's state held, by this machine's clock.

        The share's clock may be behind, by as much as the lag with which the last file showed up.
        """
        last = self._taken
        lag = max(last.first_seen - last.modified, 0.0) if last and last.arrived else 0.0
        return min(file.modified + lag, file.first_seen)

    def take(self, file: FileVersion) -> None:
        file.fault, self._taken = "", file


def _signature(status: os.stat_result) -> Signature:
    return status.st_size, status.st_mtime_ns


def _unchanged(file: FileVersion) -> bool:
    try:
        return _signature(file.path.stat()) == file.signature
    except OSError:
        return False
