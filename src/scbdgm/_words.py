"""Numbers and lists, as sentences have them."""


def counted(number: int, noun: str) -> str:
    """Write "no edges", "1 edge" or "1,200 edges"."""
    return f"{f'{number:,}' if number else 'no'} {noun}{'' if number == 1 else 's'}"


def rounded(value: float) -> str:
    """Write "0.31", or "0.004" for a number that would otherwise read as zero."""
    return f"{value:.1g}" if 0 < abs(value) < 0.01 else f"{value:.2f}"


def at_fdr(fdr: float | None) -> str:
    """Say which edges count."""
    return "selected, significant or not" if fdr is None else f"at FDR {100 * fdr:g}%"


def listed(items: list[str]) -> str:
    """Write "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def capitalised(text: str) -> str:
    """Start a sentence, and leave the names in it as they are."""
    return text[:1].upper() + text[1:]
