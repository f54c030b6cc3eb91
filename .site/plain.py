"""Render the notebooks with Pandoc alone: enough to check the site, and to read it offline."""

import html
import json
import math
import os
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

import pypandoc
import yaml
from prepare import DIRECTIVES, Json, fence, prepare

HERE = Path(__file__).parent
PANDOC = [
    *("--from=markdown-raw_tex", "--standalone", "--toc", "--mathml", "--wrap=none"),
    *("--bibliography=nbs/references.bib", "--metadata=link-citations"),
    *("--variable=document-css", "--variable=maxwidth:56em", "--variable=linestretch:1.5"),
    *(f"--lua-filter={HERE / name}" for name in ("plain.lua", "page.lua")),
]


def render(site: Path) -> None:
    """Write a page for each notebook in the sidebar of `_quarto.yml`, and a list of them."""
    shutil.rmtree(site, ignore_errors=True)
    shutil.copytree("nbs", site / "nbs", ignore=shutil.ignore_patterns("[._]*"))
    sidebar = yaml.safe_load(Path("_quarto.yml").read_text("utf-8"))["website"]["sidebar"]
    contents = ['<!DOCTYPE html><meta charset="utf-8"><title>Contents</title><nav class="sidebar">']
    for item in sidebar["contents"]:
        contents.append(f"<h2>{item.get('section', 'Contents')}</h2>")
        found = Path().glob(item.get("href") or item["contents"])
        pages = {
            notebook: _write_page(notebook, site / notebook.with_suffix(".html"))
            for notebook in found
            if not any(part.startswith(".") for part in notebook.parts)
        }
        if pages:
            folder = Path(os.path.commonpath([notebook.parent for notebook in pages]))
            contents.append(f"<ul>{_entry(folder, pages)}</ul>")
    (site / "index.html").write_text("\n".join([*contents, "</nav>"]), "utf-8")


def _entry(path: Path, pages: dict[Path, Json]) -> str:
    """List a notebook, or a folder with its pages nested below its index."""

    def as_in_quarto(child: Path) -> tuple[float, bool, str]:
        front_matter = pages.get(child) or pages.get(child / "index.ipynb", {})
        return front_matter.get("order", math.inf), child.is_dir(), child.name

    page = path / "index.ipynb" if path.is_dir() else path
    below = [other for other in pages if other != page and other.is_relative_to(path)]
    children = {path / other.relative_to(path).parts[0] for other in below}
    nested = "".join(_entry(child, pages) for child in sorted(children, key=as_in_quarto))
    if page not in pages:
        return nested
    title = html.escape(str(pages[page].get("title", page.stem)))
    link = f'<a href="{page.with_suffix(".html").as_posix()}">{title}</a>'
    return f"<li>{link}<ul>{nested}</ul></li>\n" if nested else f"<li>{link}</li>\n"


def _write_page(notebook: Path, page: Path) -> Json:
    """Write one page, and return its front matter."""
    cells = prepare(json.loads(notebook.read_bytes()))["cells"]
    text = "\n\n".join(block for cell in cells for block in _blocks(cell))
    up = "../" * (len(notebook.parts) - 1)
    style, back = f"--css={up}nbs/styles.css", f'<a href="{up}index.html">Contents</a>'
    command = [pypandoc.get_pandoc_path(), *PANDOC, style, f"--output={page}"]
    command.append(f"--variable=include-before:{back}")
    subprocess.run(command, input=text, encoding="utf-8", check=True)
    return dict(next(yaml.safe_load_all(text))) if text[:3] == "---" else {}


def _blocks(cell: Json) -> Iterator[str]:
    source = "".join(cell["source"])
    if cell["cell_type"] != "code":
        yield source
        return
    code = DIRECTIVES.sub("", source, count=1)
    options = yaml.safe_load(re.sub(r"(?m)^#\| ?", "", source.removesuffix(code))) or {}
    if not options.get("include", True):
        return
    if code.strip() and options.get("echo", True):
        fold = (
            f"<details class='code-fold'><summary>{options.get('code-summary', 'Code')}</summary>"
        )
        listing = fence(code, "python")
        yield from (fold, listing, "</details>") if options.get("code-fold") else (listing,)
    shown = cell["outputs"] if options.get("output", True) else []
    outputs = [_output(output, options.get("fig-alt", "")) for output in shown]
    if caption := options.get("fig-cap", options.get("tbl-cap")):
        label = f"#{options['label']}" if "label" in options else ""
        outputs = [f"::: {{{label} .float}}", *outputs, str(caption), ":::"]
    yield from outputs


def _output(output: Json, alt: str) -> str:
    data = {mime: "".join(content) for mime, content in output.get("data", {}).items()}
    if mime := next((mime for mime in ("image/png", "image/jpeg") if mime in data), None):
        source = f"data:{mime};base64,{data[mime].strip()}"
        return fence(f'<p><img src="{source}" alt="{html.escape(alt)}"></p>', "{=html}")
    if marked_up := data.get("text/markdown") or data.get("text/latex"):
        return marked_up
    text = "".join(output.get("text", "")) or data.get("text/plain", "")
    return fence(re.sub(r"\x1b\[[0-9;]*m", "", text), "{.output}") if text.strip() else ""
