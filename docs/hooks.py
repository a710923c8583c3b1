"""The pages stay plain Markdown, so MkDocs is given the files outside docs/ that they need."""

import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).parent.parent
_OUTSIDE = re.compile(r"(?<=\]\()\.\./([^)#]+)")


def _readme():
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    return re.sub(r"\]\((docs/)?", lambda link: "](" if link[1] else "](../", text)


def on_files(files, config):
    pages = [_readme(), *(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/*.md"))]
    files.append(File.generated(config, "index.md", content=pages[0]))
    changes = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "changelog.md", content=changes))
    for path in {path for text in pages for path in _OUTSIDE.findall(text)} - {"CHANGELOG.md"}:
        source = {"abs_src_path": str(ROOT / path), "inclusion": InclusionLevel.NOT_IN_NAV}
        files.append(File.generated(config, f"source/{path}", **source))
    return files


def on_page_markdown(markdown, **_):
    return _OUTSIDE.sub(r"source/\1", markdown.replace("](../CHANGELOG.md", "](changelog.md"))
