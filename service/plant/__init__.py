"""The same tags for the control system in three ways: MQTT, Modbus TCP and OPC UA."""
