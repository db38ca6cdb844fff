"""Text that people give for the record, such as the reason for an action."""

from surgewatch.errors import InputError

LONGEST_TEXT = 1000


def storable(text: str) -> str:
    """Text without the lone surrogates that JSON lets in and UTF-8 cannot hold."""
    return text.encode(errors="replace").decode()


def checked_reason(reason: str) -> str:
    if not reason.strip():
        raise InputError("is required, so that the next shift knows why", place="reason")
    if len(reason) > LONGEST_TEXT:
        raise InputError(f"is longer than {LONGEST_TEXT} characters", place="reason")
    return storable(reason.strip())
