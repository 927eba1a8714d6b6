"""Collects the problems that /healthz and /readyz report."""

from collections.abc import Callable
from dataclasses import dataclass, field

from storage.database import UNAVAILABLE, Database, cause_of

# Gives the cause of each part's trouble, by part.
Probe = Callable[[], dict[str, str]]


@dataclass
class Health:
    """Asks the parts of this process for their problems.

    `readiness_probes` decide readiness; `status_probes` are only shown. `starting` says what start-up is waiting for.
    """

    database: Database
    starting: str | None = "starting"
    readiness_probes: list[Probe] = field(default_factory=list)
    status_probes: list[Probe] = field(default_factory=list)

    def unready(self) -> dict[str, str]:
        """The problems that keep this process from being ready, by part."""
        if self.starting:
            return {"start": self.starting}
        problems = {part: cause for probe in self.readiness_probes for part, cause in probe().items()}
        try:
            with self.database.engine.connect() as connection:
                connection.exec_driver_sql("SELECT 1")
        except UNAVAILABLE as error:
            problems["database"] = cause_of(error)
        return problems

    def problems(self) -> dict[str, str]:
        """All problems, by part, including those that do not affect readiness."""
        unready = self.unready()
        if "start" in unready or "database" in unready:
            return unready
        return unready | {part: cause for probe in self.status_probes for part, cause in probe().items()}
