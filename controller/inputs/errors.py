"""The error for users' mistakes, and the means to quote their text safely."""


class InputError(ValueError):
    """Bad input or configuration. The message names the cause and the cure."""


def printable(text: object, limit: int = 80) -> str:
    """Users' text, cut to `limit` characters, with control characters escaped so that no terminal obeys them."""
    whole = str(text)
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in whole[:limit])
    return shown + "…" if len(whole) > limit else shown
