"""From the outbox to mail servers and webhooks."""
