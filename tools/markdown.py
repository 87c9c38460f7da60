"""The pieces of Markdown that the made pages have in common."""

import re
from collections.abc import Sequence

Row = tuple[str, ...]


def plain(text: str) -> str:
    """Markdown's own marks stay text, except in what stands in backticks."""
    return re.sub(r"`[^`]*`|([*<\[])", lambda found: f"\\{found[1]}" if found[1] else found[0], text)


def table(heads: Row, rows: Sequence[Row]) -> str:
    """Columns with nothing in them are left out."""
    used = [at for at in range(len(heads)) if any(row[at] for row in rows)]
    cells = [heads, ("---",) * len(heads), *rows]
    return "\n".join("| " + " | ".join(row[at].replace("|", r"\|") for at in used) + " |" for row in cells if rows)


def joined(*parts: str) -> str:
    return "\n\n".join(filter(None, parts)) + "\n"
