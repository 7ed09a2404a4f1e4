"""The framework's errors."""

import difflib
from collections.abc import Iterable


class ConfigError(ValueError):
    """A mistake in a YAML file or a setting. The message names the place and the cure."""

    is_user_error = True


def is_user_error(error: BaseException) -> bool:
    """Whether to show the message alone. Any exception may opt in, without importing this package."""
    return bool(getattr(error, "is_user_error", False))


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that names the nearest choice, or else all of them."""
    names = sorted(choices)
    nearest = difflib.get_close_matches(str(word).lower(), names, n=1)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(names)}." if names else "There are none."
