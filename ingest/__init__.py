"""From MQTT messages and recordings to results."""
