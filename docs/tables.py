"""Replace a measured table of the manual with the text on standard input.

A measured table stands in its page between ``<!-- table: NAME -->`` and ``<!-- end of table -->``,
so that the page is whole as plain Markdown. To refresh it, pipe the command that the page gives:

    python tests/benchmarks/stress.py | python docs/tables.py stress
"""

import re
import sys
from pathlib import Path

DOCS = Path(__file__).parent


def locate(name, folder=DOCS):
    """Return the page that holds a table, and a match whose first group is the table."""
    marked = re.compile(rf"(?s)<!-- table: {re.escape(name)} -->\n(.*?)<!-- end of table -->")
    found = [
        (page, match)
        for page in [*folder.glob("*.md"), *folder.glob("models/*.md")]
        for match in marked.finditer(page.read_text(encoding="utf-8"))
    ]
    if len(found) != 1:
        raise ValueError(f"The manual must have one table named {name!r}, and has {len(found)}.")
    return found[0]


def read(name, folder=DOCS):
    return locate(name, folder)[1][1].strip()


def write(name, table, folder=DOCS):
    if len(re.findall(r"(?m)^\|", table)) < 3:
        raise ValueError("The input holds no table with a row, so the page was left as it is.")
    page, match = locate(name, folder)
    before, after = match.string[: match.start(1)], match.string[match.end(1) :]
    page.write_text(f"{before}\n{table.strip()}\n\n{after}", encoding="utf-8")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    write(sys.argv[1], sys.stdin.read())
