"""Wording that messages share."""


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """Return a count with its noun, in the singular or the plural. The default plural adds "s".

    >>> counted(1, "file"), counted(3000, "file"), counted(2, "policy", "policies")
    ('1 file', '3,000 files', '2 policies')
    """
    if count == 1:
        return f"1 {noun}"
    return f"{count:,} {plural or noun + 's'}"
