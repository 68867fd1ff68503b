"""Brings the README and the studies into the site, so that links work there as in a clone."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
#: The pages outside `docs/`, and the files that they show or link to.
OUTSIDE = (
    "README.md",
    "CITATION.cff",
    *(f"case_studies/**/*.{ending}" for ending in ("md", "png", "py", "csv", "toml")),
)


def on_files(files: Any, config: Any) -> Any:
    for pattern in OUTSIDE:
        for path in sorted(ROOT.glob(pattern)):
            name = path.relative_to(ROOT).as_posix()
            files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **context: Any) -> str:
    """Mend the links, since in the site the manual's pages lie beside the README.

    `../README.md` in the manual becomes `README.md`, and `docs/files.md` elsewhere `files.md`.
    """
    markdown = re.sub(r"\]\(\.\./(case_studies/|CITATION|README)", r"](\1", markdown)
    return re.sub(r"\]\(((?:\.\./)*)docs/", r"](\1", markdown)
