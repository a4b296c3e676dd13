"""Every relative link, image and anchor in the Markdown files leads somewhere."""

import os
import re
from collections import Counter
from pathlib import Path
from urllib.parse import unquote, urlsplit

from markdown_it import MarkdownIt

from tests.support import ROOT


def pages(root):
    for folder, folders, files in os.walk(root):
        folders[:] = [name for name in folders if not name.startswith(".") and name not in ("build", "dist")]
        yield from (Path(folder, name) for name in files if name.endswith(".md"))


def read(page):
    """Its links, and the anchors that GitHub gives its headings."""
    tokens = MarkdownIt().enable("table").parse(page.read_text())
    links, anchors, seen = [], set(), Counter()
    for before, token in zip([None, *tokens], tokens, strict=False):
        parts = token.children or []
        links += [link for part in parts if (link := part.attrGet("href") or part.attrGet("src"))]
        if before and before.type == "heading_open":
            title = "".join(part.content for part in parts if part.type in ("text", "code_inline"))
            slug = re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")
            anchors.add(f"{slug}-{seen[slug]}" if seen[slug] else slug)
            seen[slug] += 1
    return links, anchors


def broken_links(root):
    found = {page.resolve(): read(page) for page in pages(root)}
    for page, (links, _) in found.items():
        for link in links:
            url = urlsplit(link)
            if url.scheme:
                continue
            target = (page.parent / unquote(url.path)).resolve() if url.path else page
            inside = target.exists() and target.is_relative_to(root)
            if not inside or (url.fragment and target in found and unquote(url.fragment) not in found[target][1]):
                yield f"{page.relative_to(root)}: {link}"


def test_no_link_is_broken():
    assert sorted(broken_links(ROOT.resolve())) == []


def test_broken_links_are_found(tmp_path):
    (tmp_path / "b.md").write_text("# The `rig` file, whole\n## Twice\n## Twice\n```\n# Code\n[no](link)\n```")
    good = "[a](b.md#the-rig-file-whole) [b](b.md#twice-1) [c](#top) [d](https://example.org/x)"
    (tmp_path / "a.md").write_text(f"# Top\n{good} ![e](e.png) [f](..)\n\n| x |\n|---|\n| [g](b.md#code) |")
    assert list(broken_links(tmp_path.resolve())) == ["a.md: e.png", "a.md: ..", "a.md: b.md#code"]
