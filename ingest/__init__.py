"""From MQTT messages and recordings to results."""

from ingest.publisher import Publisher

__all__ = ["Publisher"]
