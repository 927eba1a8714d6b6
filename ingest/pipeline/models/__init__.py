"""The stages of the optional models. Each is imported only for a mill that uses it."""
