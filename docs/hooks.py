"""MkDocs hooks. The pages link as they lie in the repository, and the README is the first page."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

DOCS = Path(__file__).resolve().parent
README = DOCS.with_name("README.md")


def on_files(files: Files, config: Any) -> Files:
    files.append(File.generated(config, "index.md", content=README.read_text("utf-8")))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    is_readme = page.file.src_uri == "index.md"
    folder = README.parent if is_readme else (DOCS / page.file.src_uri).parent

    def relinked(link: re.Match[str]) -> str:
        target = (folder / link[2]).resolve()
        if target == README:
            return link[0].replace("../README.md", "index.md")
        if target.exists() and DOCS not in target.parents:
            return link[1]  # the site has no copy of the code
        return link[0].replace("](docs/", "](")

    return re.sub(r"\[([^\]]*)\]\(([^)#]+)[^)]*\)", relinked, markdown)
