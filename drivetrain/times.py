"""Times as text."""

from datetime import UTC, datetime
from functools import lru_cache


@lru_cache(maxsize=2048)
def rfc3339(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat().replace("+00:00", "Z")
