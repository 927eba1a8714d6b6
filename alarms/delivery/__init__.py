"""Delivers alarms and reports: takes them from the outbox, and sends them by mail and to webhooks."""
