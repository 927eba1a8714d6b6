"""Offers each mill's tags to the control system over MQTT, Modbus TCP and OPC UA."""
