"""Put the tables and pictures that benchmarks have left in a folder into the manual."""

import argparse
import re
import shutil
from pathlib import Path

from benchmarks.common import DOCS


def publish(name: str, table: str) -> None:
    """Put a table between its markers."""
    pattern = re.compile(f"(<!-- {re.escape(name)} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in DOCS.rglob("*.md"):
        if pattern.search(text := page.read_text("utf-8")):
            page.write_text(pattern.sub(lambda at: f"{at[1]}{table}\n{at[2]}", text), "utf-8")
            print(f"Wrote {name} into {page.name}")
            return
    print(f"No page of the manual has a marker for {name}, so it was left out.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="a benchmark's --out, or runs/benchmarks")
    for file in sorted(parser.parse_args().folder.glob("manual/*")):
        if file.suffix == ".md":
            publish(file.stem, file.read_text("utf-8"))
        else:
            shutil.copy(file, DOCS)


if __name__ == "__main__":
    main()
