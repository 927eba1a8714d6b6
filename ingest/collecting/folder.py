"""Finds the files in a logger's folder that are complete. It opens files only to read them."""

import os
import re
import stat
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from drivetrain.description.source import Folder
from ingest.collecting.plc import SourceError

# What loggers, copying programs and spreadsheets leave beside the recordings.
_NO_RECORDING = re.compile(
    r"^[.~]|\.(tmp|temp|part|partial|filepart|crdownload|lock|tdms_index)$|~$|^(thumbs\.db|desktop\.ini)$", re.I
)
# A file waits this many times `settle_s` for its last line to be ended, or for an earlier file that is still growing.
PATIENCE = 12
_TEXT_TAIL = re.compile(rb"[\t\r\n -~]*[\t -~]")


class Version(NamedTuple):
    """What shows that a file has changed."""

    size: int
    modified_ns: int


def natural_order(name: str) -> list[tuple[str, int]]:
    """By which `log9` comes before `log10`."""
    return [(text.lower(), int(digits or -1)) for text, digits in re.findall(r"(\D*)(\d{0,18})", name)]


class FolderScanner:
    """Tells which files have stopped changing. Names are paths within the folder."""

    def __init__(self, source: Folder) -> None:
        self._source, self.path = source, Path(source.path)
        self.versions: dict[str, Version] = {}
        # Since when each has had that version, on the monotonic clock.
        self._since: dict[str, float] = {}

    def scan(self, moment: float) -> None:
        found = {}
        try:
            # `glob` would take a folder that is missing or forbidden for an empty one.
            os.scandir(self.path).close()
            for path in self.path.glob(self._source.pattern):
                name = path.relative_to(self.path)
                if not any(_NO_RECORDING.search(part) for part in name.parts) and (version := version_of(path)):
                    found[name.as_posix()] = version
        except OSError as error:
            raise SourceError(f"cannot read the folder {self.path}: {error.strerror}") from None
        self._since = {
            name: self._since[name] if self.versions.get(name) == own else moment for name, own in found.items()
        }
        self.versions = found

    def complete(self, moment: float, is_dealt_with: Callable[[str, Version], bool]) -> list[str]:
        """The new or changed files that can be read now."""
        settle_s = self._source.settle_s
        waiting = (name for name, own in self.versions.items() if not is_dealt_with(name, own))
        complete, follows_growing = [], False
        for name in sorted(waiting, key=natural_order):
            if moment - self._since[name] < settle_s:
                follows_growing = True
            elif not follows_growing or moment - self._since[name] >= PATIENCE * settle_s:
                complete.append(name)
        return complete

    def may_be_cut(self, name: str) -> bool:
        """Whether it is the newest, and ends within a line. A logger may write its buffer in the middle of a number."""
        own = self.versions[name].modified_ns
        later = (each for each, version in self.versions.items() if version.modified_ns >= own and each != name)
        if any(self.versions[each].modified_ns > own or natural_order(each) > natural_order(name) for each in later):
            return False
        try:
            with (self.path / name).open("rb") as file:
                file.seek(max(0, self.versions[name].size - 8))
                return bool(_TEXT_TAIL.fullmatch(file.read(8)))
        except OSError:
            return False


def version_of(path: Path) -> Version | None:
    """None for anything but a file with something in it."""
    try:
        found = path.stat()
    except OSError:
        return None
    return Version(found.st_size, found.st_mtime_ns) if stat.S_ISREG(found.st_mode) and found.st_size else None
