"""The stages that the pipelines join. Each takes typed input, returns typed results, and writes only its own state."""
