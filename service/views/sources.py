"""How each of the collector's sources is doing."""

from typing import Literal

from pydantic import BaseModel, Field

from ingest.collecting.status import REPORT_EVERY_S
from service.views.scope import Scope
from service.views.shapes import Time

SILENT_AFTER_S = 3 * REPORT_EVERY_S
NO_REPORT = "Check that `millward collect` runs with this configuration, and that it reaches the broker."


class SourceStatus(BaseModel):
    kind: Literal["folder", "opcua", "modbus"]
    title: str
    state: Literal["reading", "failing", "silent", "never_heard"]
    last_heard: Time | None = Field(description="The server's time at the collector's last report.")
    problem: str | None = Field(description="What is wrong, and what to check.")


def source_views(scope: Scope, name: str) -> list[SourceStatus]:
    """A mill's sources, in the order of the configuration."""
    reports, views = scope.mill_summary(name).sources, []
    for source in scope.mill(name).sources:
        heard, problem = reports.get(source.key, (None, None))
        view = SourceStatus(kind=source.kind, title=source.title, state="reading", last_heard=heard, problem=problem)
        if heard is None or scope.now - heard > SILENT_AFTER_S:
            view.state, view.problem = "never_heard" if heard is None else "silent", NO_REPORT
        elif problem:
            view.state = "failing"
        views.append(view)
    return views
