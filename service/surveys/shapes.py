"""What a person says about an uploaded recording, and what is known of it so far."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from ingest.recordings.provenance import ChannelReading
from service.views.shapes import Time

Text = Annotated[str, Field(min_length=1, max_length=200)]
State = Literal["waiting", "opening", "opened", "analysing", "done", "refused"]


class Options(BaseModel):
    """Those of `millward analyze`. What is left out is taken from the file or the configuration."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    columns: dict[Text, Text] = Field(
        {}, max_length=50, description="For a channel, `time` or `quality`: a name, a number or `none`."
    )
    units: dict[Text, Text] = Field({}, max_length=50, description="For a channel or `time`: its unit in the file.")
    rate_hz: float | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    sheet: Text | None = None
    timezone: Text | None = None
    start: Text | None = Field(None, description="When it began, in ISO 8601. Without a zone it is the site's time.")


class FileColumn(BaseModel):
    key: str = Field(description="What to give in `columns` for it.")
    name: str
    unit: str


class Findings(BaseModel):
    """What one run over the file has found."""

    problem: str | None = Field(None, description="Why the file cannot be read with these options.")
    columns: list[FileColumn] = []
    channels: dict[str, ChannelReading] = Field({}, description="How each is read: confirm this before the analysis.")
    notes: list[str] = []
    doubts: list[str] = Field([], description="Why a unit, the rate or the clock is probably wrong.")
    alarms: list[dict[str, Any]] = Field(
        [], description="That the recording would have raised, shaped as in `/alarms`."
    )


class Survey(Findings):
    id: str
    mill: str
    drive: str
    name: str
    size_bytes: int
    state: State = Field(description="It can be opened or analysed again once it is `opened`, `done` or `refused`.")
    progress: float = Field(description="The share of the file that the analysis has read.")
    options: Options
    expires_at: Time
