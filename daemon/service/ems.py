"""The way from the EMS's export folder onto the state topic. Only the active instance watches."""

import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import structlog
from prometheus_client import CollectorRegistry, Counter, Gauge

from adapters.bus.interface import BusError
from adapters.cases.report import Note
from adapters.ems.folder import ExportFolder, FileVersion
from adapters.ems.snapshot import Snapshot, snapshot
from adapters.messages.state import state_to_bytes
from daemon.config.sections import EmsSection
from optimizer.errors import DataError, InputError
from optimizer.model.grid import Grid

KEY = "ems-export"  # one key, so that compaction keeps just the newest file's state, and keeps it whole
_UNMATCHED = {
    "new": "The EMS's case has equipment that the grid file lacks, which the advice leaves out",
    "missing": "The EMS's case lacks equipment, which keeps its last state and is not switched",
    "changed": "The EMS's case and the grid file differ on the name, data or connection of",
}

log = structlog.get_logger()


class EmsMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"stormswitch_ems_{name}", meaning, labels, registry=registry)

        files = Counter("stormswitch_ems_files", "Files of the export folder.", ["result"], registry=registry)
        self.taken, self.refused = files.labels("taken"), files.labels("refused")
        self.last_file = gauge("last_file_timestamp_seconds", "The time of the state in the last file taken.")
        self.unmatched = gauge(
            "unmatched_equipment", "Equipment on which that file and the grid differ.", "kind"
        )
        self.healthy = gauge("healthy", "0 while the folder cannot be listed, or its newest file is bad.")
        self.healthy.set(1)


class ExportReader:
    """Each `poll` looks at the folder once. `publish` raises `BusError` while the broker is away."""

    def __init__(
        self, folder: ExportFolder, grid: Grid, publish: Callable[[bytes], None], metrics: EmsMetrics
    ) -> None:
        self._folder, self._grid, self._publish, self._metrics = folder, grid, publish, metrics
        self._trouble = ""
        self._unmatched: tuple[str, ...] = ()
        self._last_time = 0.0

    @property
    def warnings(self) -> tuple[str, ...]:
        return (self._trouble, *self._unmatched) if self._trouble else self._unmatched

    def poll(self, now: float) -> None:
        try:
            self._folder.look(now)
        except OSError as error:
            trouble = (
                f"The EMS's export folder cannot be read ({error.strerror}), so the last good state stays."
            )
            if trouble != self._trouble:
                log.warning("ems_folder_unreadable", folder=error.filename, cause=error.strerror)
        else:
            trouble = self._take_newest(now)
        self._trouble = trouble
        self._metrics.healthy.set(not trouble)

    def _take_newest(self, now: float) -> str:
        """Returns what is wrong with the newest file that has settled, if anything."""
        candidates = self._folder.candidates(now)
        for file in candidates:
            try:
                if export := self._folder.read(file):
                    # The newest time wins in the state, so each file's must be later than the last one's.
                    seconds = max(self._folder.time_of(file), self._last_time + 1e-3)
                    state = snapshot(self._grid, export, datetime.fromtimestamp(seconds, UTC), str(file.path))
                    self._send(file, state, seconds)
                    break
            except InputError as error:
                self._refuse(file, error)
        if candidates and (fault := candidates[0].fault):
            return f"The EMS's newest case was refused, so the last good state stays: {fault.splitlines()[0]}"
        return ""

    def _refuse(self, file: FileVersion, error: InputError) -> None:
        file.fault = str(error)
        self._metrics.refused.inc()
        first = error.faults[0].to_json() if isinstance(error, DataError) else {"message": str(error)}
        log.warning("ems_file_refused", **first | {"file": str(file.path)})

    def _send(self, file: FileVersion, state: Snapshot, seconds: float) -> None:
        file.faulty_text = None
        try:
            self._publish(state_to_bytes(state.updates))
        except BusError as error:
            log.warning("ems_state_not_sent", file=str(file.path), cause=str(error))
            return
        self._folder.take(file)
        self._last_time = seconds
        self._metrics.taken.inc()
        self._metrics.last_file.set(seconds)
        found = {kind: getattr(state, kind) for kind in _UNMATCHED}
        for kind, items in found.items():
            self._metrics.unmatched.labels(kind).set(len(items))
        unmatched = _unmatched(state)
        if unmatched and unmatched != self._unmatched:
            log.warning("ems_equipment_unmatched", file=str(file.path), **found)
        self._unmatched = unmatched
        log.info("ems_file_taken", file=str(file.path), updates=len(state.updates))


def try_folder(path: Path, grid: Grid) -> tuple[Literal["ok", "warning"], str]:
    """What the daemon would make of the folder now. It sends nothing, and nothing here stops `run`."""
    folder, now = ExportFolder(path, settle_seconds=0), datetime.now(UTC)
    try:
        folder.look(now.timestamp())
        newest = folder.candidates(now.timestamp())
        if not newest or not (export := folder.read(newest[0])):
            return "warning", f"{path} has no finished .raw, .rawx or .m file yet"
        unmatched = _unmatched(snapshot(grid, export, now, str(newest[0].path)))
    except OSError as error:
        return "warning", f"{path} cannot be read: {error.strerror}"
    except InputError as error:
        return "warning", f"the newest file would be refused: {str(error).splitlines()[0]}"
    return ("warning", " ".join(unmatched)) if unmatched else ("ok", f"{newest[0].path.name} fits the grid")


def _unmatched(state: Snapshot) -> tuple[str, ...]:
    return tuple(
        f"{Note(text, items)}." for kind, text in _UNMATCHED.items() if (items := getattr(state, kind))
    )


class EmsWatcher:
    """Runs an `ExportReader` in a thread of its own. No method waits for it, for a share may hang."""

    def __init__(
        self,
        settings: EmsSection,
        grid: Grid,
        publish: Callable[[str, str, bytes], None],
        registry: CollectorRegistry,
    ) -> None:
        self._settings, self._grid, self._publish = settings, grid, publish
        self._metrics = EmsMetrics(registry)
        self._stop = threading.Event()
        self._reader: ExportReader | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._reader.warnings if self._reader else ()

    def start(self) -> None:
        if not self._settings.folder:
            return
        stop = self._stop = threading.Event()

        def publish(value: bytes) -> None:
            if stop.is_set():
                raise BusError("this instance is no longer the active one")
            self._publish("state", KEY, value)

        folder = ExportFolder(self._settings.folder, self._settings.settle_seconds)
        self._reader = ExportReader(folder, self._grid, publish, self._metrics)
        threading.Thread(target=self._watch, args=(self._reader, stop), name="ems", daemon=True).start()

    def stop(self) -> None:
        self._stop.set()
        self._reader = None
        self._metrics.healthy.set(1)

    def _watch(self, reader: ExportReader, stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                reader.poll(time.time())
            except Exception:
                log.exception("ems_poll_failed")  # the next file may be fine, and the state goes stale if not
            stop.wait(self._settings.poll_seconds)
