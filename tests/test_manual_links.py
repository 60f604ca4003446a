"""Every relative link, picture and anchor in the Markdown files leads somewhere."""

import re
from collections import Counter
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
MARKDOWN = MarkdownIt("commonmark").enable("table")


def targets(page):
    """The addresses of a page's links and pictures, in Markdown or in HTML."""
    return re.findall(r'<(?:a|img) [^>]*?(?:href|src)="([^"]*)"', rendered(page))


def anchors(page):
    """GitHub's anchors for the headings: lower case, no punctuation, and repeats numbered."""
    seen = Counter()
    for heading in re.findall(r"<h\d>(.*?)</h\d>", rendered(page)):
        slug = re.sub(r"<.*?>|&\w+;|[^\w -]", "", heading.lower()).replace(" ", "-")
        yield f"{slug}-{seen[slug]}" if seen[slug] else slug
        seen[slug] += 1


@cache
def rendered(page):
    return MARKDOWN.render(page.read_text("utf-8"))


def broken_links(page):
    broken = []
    for target in targets(page):
        url = urlsplit(target)
        if url.scheme:
            continue
        file = (page.parent / unquote(url.path)).resolve() if url.path else page
        if not file.exists() or (url.fragment and unquote(url.fragment) not in anchors(file)):
            broken.append(target)
    return broken


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_resolve(page):
    assert broken_links(page) == []


def test_the_readme_links_to_every_page():
    readme = ROOT / "README.md"
    linked = {ROOT / urlsplit(target).path for target in targets(readme)}
    assert set(PAGES) - linked == {readme}


def test_a_missing_file_picture_or_anchor_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A sheet's `size_mm`\n"
        "[fine](#a-sheets-size_mm) [fine](https://example.invalid) `[code](gone.md)`\n"
        '[file](gone.md) ![picture](gone.png) <img src="gone.svg"> [anchor](page.md#comment)\n'
        "```sh\n# comment\n```\n",
        "utf-8",
    )
    assert broken_links(page) == ["gone.md", "gone.png", "gone.svg", "page.md#comment"]
