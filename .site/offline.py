"""Render the processed notebooks with Pandoc, following the sidebar in `_quarto.yml`."""

import json
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pypandoc
import yaml
from bs4 import BeautifulSoup
from cells import to_markdown
from fastcore.nbio import nb_frontmatter, read_nb
from nbdev.config import nbpath2html

HERE = Path(__file__).parent


def render(staged: Path, site: Path) -> None:
    """Write to `site` a page for each notebook in the sidebar, the other files, and the search."""
    config = yaml.safe_load((staged / "_quarto.yml").read_text("utf-8"))
    shutil.copytree(staged, site, ignore=shutil.ignore_patterns("*.ipynb", "_quarto.yml"))
    for asset in ("site.css", "search.js"):
        shutil.copy(HERE / asset, site)

    sections = list(_sections(config["website"]["sidebar"]["contents"], staged))
    pages = [page for section in sections for page in section["pages"]]
    index: list[dict[str, str]] = []
    for number, page in enumerate(pages):
        for other in pages:
            other["current"] = other is page
        navigation = {
            "site": config["website"]["title"],
            "sections": sections,
            "previous": pages[number - 1] if number else False,
            "next": pages[number + 1] if number + 1 < len(pages) else False,
        }
        path = site / page["href"]
        _write_page(staged / page["source"], path, navigation, config, staged)
        index += _search_entries(path, page["href"])
    # A script rather than JSON, because a page opened from file:// may not fetch.
    (site / "search-index.js").write_text(f"const SEARCH_INDEX = {json.dumps(index)};\n")


def _sections(contents: list[Any], staged: Path) -> Iterator[dict[str, Any]]:
    """Expand the sidebar, whose items are file names or sections with one glob each."""
    for item in contents:
        name, glob = ("", item) if isinstance(item, str) else (item["section"], item["contents"])
        pages = [
            {
                "source": path.relative_to(staged).as_posix(),
                "href": nbpath2html(path.relative_to(staged)).as_posix(),
                "title": nb_frontmatter(read_nb(path)).get("title", path.stem),
            }
            for path in sorted(staged.glob(glob))
        ]
        if pages:
            yield {"name": name, "pages": pages}


def _write_page(
    notebook: Path, path: Path, navigation: dict[str, Any], config: dict[str, Any], staged: Path
) -> None:
    body = to_markdown(notebook, path.with_name(f"{path.stem}_files"))
    text = f"---\n{yaml.safe_dump(navigation)}---\n\n{body}"
    html = config["format"]["html"]
    command = [
        pypandoc.get_pandoc_path(),
        f"--from={html['from']}",
        f"--output={path}",
        f"--template={HERE / 'page.html'}",
        f"--lua-filter={HERE / 'quarto.lua'}",
        f"--metadata=bibliography:{staged / config['bibliography']}",
        "--metadata=link-citations",
        f"--variable=root:{'../' * (len(notebook.relative_to(staged).parts) - 1) or './'}",
        f"--toc-depth={html['toc-depth']}",
        "--toc",
        "--mathml",
        "--section-divs",
        "--wrap=none",
    ]
    subprocess.run(command, input=text, encoding="utf-8", cwd=notebook.parent, check=True)


def _search_entries(path: Path, href: str) -> Iterator[dict[str, str]]:
    """Yield the text under each heading of a page, without that of its subsections."""
    page = BeautifulSoup(path.read_text("utf-8"), "html.parser")
    for tex in page.select("annotation"):
        tex.decompose()
    title = page.select("title")[0].text
    for part in reversed(page.select("main, main section[id]")):
        heading = part.extract().select_one("h1, h2, h3, h4, h5, h6")
        yield {
            "href": f"{href}#{part['id']}" if part.name == "section" else href,
            "page": title,
            "heading": heading.extract().text if heading else title,
            "text": " ".join(part.text.split()),
        }
