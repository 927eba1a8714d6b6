"""The worker's Prometheus metrics, and its log of rejected messages."""

import collections
import logging
import time
from collections.abc import Iterable, Sequence

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from ingest.commit import Batch
from storage.tables.rejects import Reject

log = logging.getLogger("ingest.rejects")
# A sender that has gone wrong must not fill the disk through the log.
LOGGED_REJECTS_A_MINUTE = 100
# The `mill` label of a message for a mill that is not configured.
NO_MILL = ""


class WorkerMetrics:
    """Counts messages, rejects, gaps and commits for Prometheus."""

    def __init__(self, registry: CollectorRegistry, mills: Iterable[str]) -> None:
        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(name, text, labels, namespace="millward", registry=registry)

        self._messages = counter("messages", "Messages committed and acknowledged.", "mill")
        self._rejected = counter("rejected_messages", "Messages that could not be used.", "mill", "kind")
        self._remarks = counter("sender_faults", "Messages used despite a wrong clock or channel.", "mill", "kind")
        self._gaps = counter("gaps", "Stretches of samples that never came.", "mill", "drive")
        self.database_failing = Gauge("millward_database_failing", "1 while a worker cannot store.", registry=registry)
        self.failed_commits = counter("failed_commits", "Commits that had to be tried again.")
        self.commit_seconds = Histogram("millward_commit_duration_seconds", "Time of one commit.", registry=registry)
        self.mills = Gauge("millward_served_mills", "Mills that this worker owns.", registry=registry)
        self.unconnected = Gauge("millward_unconnected_mills", "Owned mills without a broker.", registry=registry)
        for mill in mills:
            # A counter that first appears at 1 shows no increase.
            self._messages.labels(mill)
            self._rejected.labels(mill, "invalid")
        self._logged: collections.Counter[str] = collections.Counter()
        self._minute = 0

    def committed(self, batch: Batch, messages: int) -> None:
        """Count a stored batch, and the messages that were acknowledged with it."""
        mill = batch.checkpoint.mill
        self._messages.labels(mill).inc(messages)
        self.rejected(mill, batch.rejects)
        for drive, output in batch.output.drives.items():
            for record in output.records:
                if record.kind == "gap":
                    self._gaps.labels(mill, drive).inc()

    def rejected(self, mill: str, rejects: Sequence[Reject]) -> None:
        """Count rejects, and log them up to a limit for each mill and minute."""
        if rejects and self._minute != (minute := int(time.monotonic() // 60)):
            self._minute, self._logged = minute, collections.Counter()
        for reject in rejects:
            (self._remarks if reject.kind in ("clock", "channel") else self._rejected).labels(mill, reject.kind).inc()
            self._logged[mill] += 1
            if self._logged[mill] <= LOGGED_REJECTS_A_MINUTE:
                log.warning("%s: %s", reject.topic, reject.cause)
            elif self._logged[mill] == LOGGED_REJECTS_A_MINUTE + 1:
                log.warning("%s: further rejects in this minute are counted, but not logged", reject.topic)
