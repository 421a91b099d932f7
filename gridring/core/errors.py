"""The errors that users see, and helpers for wording messages."""

from collections.abc import Iterable, Mapping

_MOST_LISTED = 30

SOLVER_THREAD = "solver"
"""The name prefix of solver threads, which the CLI abandons on Ctrl-C instead of joining."""

Fault = tuple[str, str]
"""A settings error: the dotted key, and a text that says what is wrong and how to fix it."""


class InputError(Exception):
    """Bad input. Each problem is one line that names the file, the place and the remedy."""

    def __init__(self, *problems: str) -> None:
        super().__init__("\n".join(problems))
        self.problems = problems

    def __reduce__(self) -> tuple[type, tuple[str, ...]]:
        return InputError, self.problems


class LawError(Exception):
    """A user's own control law has failed. `__cause__` holds what went wrong."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that suggests the closest of `choices` to `word`, or else lists them."""
    known = list(choices)
    if offer := nearest(word, known):
        return offer
    if len(known) > _MOST_LISTED:
        known[_MOST_LISTED:] = [f"or {len(known) - _MOST_LISTED} more"]
    return f"Choose from: {', '.join(known)}." if known else "There are none."


def not_a_zone(name: str, example: str) -> str:
    from zoneinfo import available_timezones

    cure = nearest(name, sorted(available_timezones())) or f'Write one such as "{example}".'
    return f'"{name}" is not a time zone. {cure}'


def block(heading: str, lines: Mapping[str, str]) -> str:
    width = max(map(len, lines), default=0)
    return "\n".join([heading, *(f"  {label:<{width}}  {text}" for label, text in lines.items())])


def printable(text: str) -> str:
    """Blank out control characters, so that outside text cannot forge logs or drive a terminal."""
    return text if text.isprintable() else "".join(it if it.isprintable() else " " for it in text)


def nearest(word: str, choices: Iterable[str]) -> str | None:
    from difflib import get_close_matches  # Imported late, as every actor loads this module.

    spelled = {choice.lower(): choice for choice in choices}
    if len(spelled.keys() & word.lower().replace(",", " ").replace("-", " ").split()) > 1:
        return "Name each by itself, in a list."  # A range or a list, such as "mon-fri".
    close = get_close_matches(word.lower(), spelled, n=1)
    return f'Did you mean "{spelled[close[0]]}"?' if close else None
