"""The error for mistakes that the user can mend."""


class InputError(ValueError):
    """Bad input or configuration. The message names the file, the place and the cure."""

    # Tells the graph runners to show the message alone, with no traceback.
    is_user_error = True
