"""Reads the messages of a plant's gateways as they are: Kepware, ThingsBoard, Sparkplug B and any JSON."""
