"""The one exception for a user's mistake, and help in wording it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """A file, name or value that cannot be used. The message names the place and the cause."""


def unknown(kind: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a name that does not exist, with the nearest one that does.

    Args:
        kind: What is named, such as "pipe".
        name: What the user wrote.
        valid: The names that exist.
    """
    names = {option.lower(): option for option in valid}
    nearest = get_close_matches(str(name).lower()[:80], names, n=1, cutoff=0)
    hint = f"; the nearest is {names[nearest[0]]!r}" if nearest else "; there are none"
    return InputError(f"unknown {kind} {str(name)[:80]!r}{hint}")


def keyword(kind: str, word: object, valid: Iterable[str]) -> str:
    """The valid spelling of a keyword that may be written in any letter case. Not for ids.

    Args:
        kind: What is named, such as "objective".
        word: What the user wrote.
        valid: The keywords that exist.

    Raises:
        InputError: It is none of them.
    """
    options = list(valid)
    for option in sorted(options, key=lambda option: option != word):
        if option.lower() == str(word).lower():
            return option
    raise unknown(kind, word, options)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Prefix the place to any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
