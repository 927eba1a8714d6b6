"""The one error that a user is meant to see."""


class InputError(ValueError):
    """Bad input. The message names the cause and, where there is one, the cure."""
