"""The errors that users can mend. Commands print them without a traceback and exit with status 2."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input or usage. The message names the file, the cause and the mend."""


class LimitError(InputError):
    """Input past one of the bounds in `tracker.limits`."""


class FailureError(RuntimeError):
    """The input was fine, but gave no result. Commands print the message and exit with status 1."""


def nearest_name(name: str, valid: Iterable[str]) -> str:
    """The valid name that is most like a mistyped one."""
    return get_close_matches(name.lower(), list(valid), n=1, cutoff=0.0)[0]


def some_of(items: Iterable[object], most: int = 4) -> str:
    """A list for a message, cut short."""
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def describe_os_error(error: OSError) -> str:
    if error.filename is None:
        return str(error)
    return f"{error.filename}: {error.strerror}. Check the path, its permissions and the free space."
