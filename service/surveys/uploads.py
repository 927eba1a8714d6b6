"""Keeps uploaded recordings for an hour, and has them opened and analysed in processes of their own."""

import logging
import os
import pickle
import re
import secrets
import shutil
import subprocess
import sys
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path

from alarms.lifecycle import NotAllowed
from service.settings import Settings
from service.surveys.job import Job
from service.surveys.shapes import Findings, Options, State, Survey
from service.views.scope import NotFound

log = logging.getLogger(__name__)
MOST_BYTES, MOST_KEPT, KEPT_S = 200_000_000, 3, 3600.0
LONGEST_RUN_S = 900.0
BUSY: tuple[State, ...] = ("waiting", "opening", "analysing")
_COMMAND = [sys.executable, "-P", "-c", "from service.surveys.job import main; main()"]


@dataclass
class Upload:
    """`survey` is replaced and never changed, so any thread may read it."""

    survey: Survey
    folder: Path
    expiry: threading.Timer
    process: subprocess.Popen[bytes] | None = None

    @property
    def path(self) -> Path:
        """Of the user's name it has only the ending, by which some formats are told."""
        suffix = re.search(r"\.[A-Za-z0-9]{1,10}$", self.survey.name)
        return self.folder / f"recording{suffix[0] if suffix else ''}"

    @property
    def report(self) -> Path:
        return self.folder / "report"

    def update(self, **changes: object) -> None:
        self.survey = self.survey.model_copy(update=changes)


class Uploads:
    """One file is analysed at a time, and one is opened beside it."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._uploads: dict[str, Upload] = {}
        self._lock = threading.RLock()
        self._turns = {"opening": threading.Lock(), "analysing": threading.Lock()}

    def begin(self, mill: str, drive: str, name: str, now: float) -> Upload:
        """Make room for a file, for the caller to write. The oldest that is at rest gives way to it."""
        with self._lock:
            if len(self._uploads) >= MOST_KEPT:
                resting = [key for key, each in self._uploads.items() if each.survey.state not in BUSY]
                if not resting:
                    raise NotAllowed(f"{MOST_KEPT} recordings are being read already; try again when one is done")
                self.remove(resting[0])
            key = secrets.token_hex(12)
            place = {"id": key, "mill": mill, "drive": drive, "name": name, "expires_at": now + KEPT_S}
            survey = Survey.model_validate(place | {"size_bytes": 0, "state": "waiting", "progress": 0, "options": {}})
            folder = Path(tempfile.mkdtemp(prefix="millward-survey-"))
            upload = self._uploads[key] = Upload(survey, folder, threading.Timer(KEPT_S, self.remove, [key]))
            upload.expiry.daemon = True
            upload.expiry.start()
            return upload

    def find(self, key: str) -> Upload:
        if (upload := self._uploads.get(key)) is None:
            raise NotFound("there is no such survey: it goes after an hour, at a restart, or to make room for others")
        return upload

    def run_again(self, key: str, options: Options, *, analyse: bool) -> Survey:
        with self._lock:
            if (upload := self.find(key)).survey.state in BUSY:
                raise NotAllowed(f"the recording is {upload.survey.state}: wait for that to end")
            return self.run(upload, options, analyse=analyse)

    def run(self, upload: Upload, options: Options, *, analyse: bool) -> Survey:
        cleared = dict(Findings()) | {"columns": upload.survey.columns}
        upload.update(**cleared, state="waiting", progress=0.0, options=options)
        threading.Thread(target=self._run, args=(upload, analyse), name="survey", daemon=True).start()
        return upload.survey

    def _run(self, upload: Upload, analyse: bool) -> None:
        doing = "analysing" if analyse else "opening"
        with self._turns[doing]:
            upload.update(state=doing)
            try:
                found = self._findings(upload, analyse)
            except (OSError, ValueError) as error:
                if upload.survey.id in self._uploads:
                    log.error("a survey has failed: %s", error)
                found = Findings(problem="Millward failed on this file; its log has the details")
        upload.update(**dict(found), state="refused" if found.problem else "done" if analyse else "opened")

    def _findings(self, upload: Upload, analyse: bool) -> Findings:
        own = upload.survey
        settings = Settings(site=self._settings.site, mills={own.mill: self._settings.mill(own.mill)})
        job = Job(settings, own.mill, own.drive, upload.path, own.name, own.options, upload.report if analyse else None)
        # Its scratch files go with the upload, and it needs none of the service's secrets.
        env = {name: text for name, text in os.environ.items() if not name.startswith("MILLWARD_")}
        env |= {"TMPDIR": str(upload.folder), "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
        with self._lock:
            if own.id not in self._uploads:
                return Findings(problem="it has been removed")
            process = upload.process = subprocess.Popen(
                _COMMAND, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=env, start_new_session=True
            )
        limit = threading.Timer(LONGEST_RUN_S, process.kill)
        limit.daemon, last = True, b""
        limit.start()
        with process:
            assert process.stdin and process.stdout
            with process.stdin:
                pickle.dump(job, process.stdin)
            for last in process.stdout:
                if re.fullmatch(rb"[01]\.\d+\s*", last):
                    upload.update(progress=float(last))
        has_run_out = limit.finished.is_set()
        limit.cancel()
        if has_run_out:
            return Findings(problem=f"it takes over {LONGEST_RUN_S / 60:.0f} minutes; use `millward analyze`")
        if process.returncode:
            raise OSError(f"its process ended with status {process.returncode}")
        return Findings.model_validate_json(last)

    def remove(self, key: str) -> None:
        with self._lock:
            upload = self._uploads.pop(key, None)
        if upload:
            upload.expiry.cancel()
            if upload.process:
                upload.process.kill()
                upload.process.wait()
            shutil.rmtree(upload.folder, ignore_errors=True)

    def close(self) -> None:
        for key in list(self._uploads):
            self.remove(key)
