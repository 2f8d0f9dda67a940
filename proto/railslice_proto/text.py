"""Showing users' text safely, and comparing names as people mean them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from difflib import get_close_matches

_LONGEST_QUOTE = 60
_PATTERN_RULES = {
    "^[A-Za-z0-9][A-Za-z0-9._:-]*$": (
        "may hold only letters, digits and . _ : - in ASCII, and starts with a letter or digit"
    ),
    "^[!-~]+$": "must be printable ASCII, without spaces",
    r"^[^\x00-\x1f\x7f]*$": "must have no control characters",
}


def printable(text: str) -> str:
    """Spell out control characters, so that `text` cannot steer a terminal or forge a line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def quoted(value: object) -> str:
    text = str(value)
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")


def without_patterns(message: str) -> str:
    """Say in words what a validation message says with a regular expression."""
    for pattern, rule in _PATTERN_RULES.items():
        message = message.replace(f"String should match pattern '{pattern}'", rule)
    return message


def words(text: str) -> list[str]:
    """Return the words of `text`, without letter case, accents or punctuation."""
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFC", plain).casefold())


def name_key(name: str) -> str:
    """Return what `RAN 0`, `ran_0` and `ran-0` have in common."""
    return "-".join(words(name)) or name


def usual_spellings(names: Iterable[str]) -> dict[str, str]:
    """Map each name to the commonest spelling with its key; on a tie, to the plainest."""
    counts = Counter(names)
    usual: dict[str, str] = {}
    for name in sorted(counts, key=lambda name: (-counts[name], name != name_key(name), name)):
        usual.setdefault(name_key(name), name)
    return {name: usual[name_key(name)] for name in counts}


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return the end of a message that offers the nearest known name, if one is near."""
    nearest = get_close_matches(name[:_LONGEST_QUOTE].lower(), list(known), 1, cutoff=0.75)
    return f" (did you mean {nearest[0]!r}?)" if nearest else ""
