"""Find faults in a built site, whether Quarto or Pandoc rendered it."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote, urlsplit

from bs4 import BeautifulSoup, Tag
from fastcore.nbio import read_nb
from nbdev.config import nbpath2html
from nbdev.doclinks import nbglob

TEXT_FAULTS = {
    "unresolved reference": re.compile(r"\?@[\w-]+|@(?:eq|fig|tbl|sec)-[\w-]+"),
    "raw TeX": re.compile(r"\$\$?[^$]+\$\$?|\$\$|\\[A-Za-z]+"),
    "stray markup": re.compile(r"\{#[\w-]+\}|#\| *\w+|:::"),
}


def faults(nbs: Path, site: Path) -> list[str]:
    """Return one line for each fault in `site` or in the notebooks under `nbs`."""
    site = site.resolve()
    pages = {
        path: BeautifulSoup(path.read_text("utf-8"), "html.parser")
        for path in sorted(site.rglob("*.html"))
    }
    ids = {
        path: Counter(str(tag["id"]) for tag in page.select("[id]")) for path, page in pages.items()
    }
    home = site / "index.html"
    if home not in pages:
        return [f"{nbs / 'index.ipynb'}: no home page was built"]

    found = []
    listed = {_target(link, home, site)[0] for link in pages[home].select("nav.sidebar a[href]")}
    sources: dict[Path, Path] = {}
    for notebook in sorted(nbglob(nbs, as_path=True)):
        path = site / nbpath2html(notebook.relative_to(nbs))
        if path not in listed:
            found.append(f"{notebook}: missing from the sidebar")
        if sources.setdefault(path, notebook) != notebook:
            found.append(f"{notebook}: same page name as {sources[path]}")
        found += [f"{notebook}: {fault}" for fault in _cell_faults(notebook)]
    for path, page in pages.items():
        page_faults = [*_link_faults(page, path, site, ids), *_text_faults(page)]
        page_faults += [
            f"label used twice: {label}"
            for label, count in ids[path].items()
            if count > 1 and label.startswith(("eq-", "fig-", "tbl-"))
        ]
        found += [f"{sources.get(path, path)}: {fault}" for fault in dict.fromkeys(page_faults)]
    return found


def _cell_faults(notebook: Path) -> Iterator[str]:
    for number, cell in enumerate(read_nb(notebook).cells, 1):
        for output in cell.get("outputs", []):
            if output["output_type"] == "error":
                yield f"error in cell {number}: {output['ename']}"


def _target(tag: Tag, page: Path, site: Path) -> tuple[Path | None, str]:
    """Return the file that a tag points to (None if on another host) and the anchor in it."""
    url = urlsplit(str(tag.get("href", tag.get("src"))))
    if url.scheme or url.netloc:
        return None, ""
    base = site if url.path.startswith("/") else page.parent
    path = (base / unquote(url.path).lstrip("/")).resolve() if url.path else page
    return path / "index.html" if path.is_dir() else path, unquote(url.fragment)


def _link_faults(
    page: BeautifulSoup, path: Path, site: Path, ids: dict[Path, Counter[str]]
) -> Iterator[str]:
    for tag in page.select("a[href], link[href], img[src], script[src]"):
        target, anchor = _target(tag, path, site)
        if target is None:
            continue
        if not (target.is_file() and target.is_relative_to(site)):
            yield f"dead link: {tag.get('href', tag.get('src'))}"
        elif anchor and target in ids and anchor not in ids[target]:
            yield f"dead anchor: {tag['href']}"


def _text_faults(page: BeautifulSoup) -> Iterator[str]:
    # Citeproc prints an unknown key in bold, followed by a question mark.
    for key in page.select(".citation strong"):
        if key.text.endswith("?"):
            yield f"unresolved citation: {key.text[:-1]}"
    for text in page.find_all(string=True):
        if text.find_parent(["head", "script", "style", "pre", "code", "math"]):
            continue
        for name, pattern in TEXT_FAULTS.items():
            for match in pattern.findall(text.text):
                yield f"{name}: {' '.join(match.split())[:80]}"
