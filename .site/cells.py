"""Turn a notebook that nbdev has processed into Pandoc Markdown."""

import base64
import re
from pathlib import Path
from typing import Any

import yaml
from fastcore.nbio import read_nb

OPTION_LINES = re.compile(r"(?:#\|.*\n?)*")
COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")
IMAGE_SUFFIXES = {"image/svg+xml": ".svg", "image/png": ".png", "image/jpeg": ".jpg"}


def to_markdown(notebook: Path, images: Path) -> str:
    """Return the text of a notebook, and write its pictures to the folder `images`."""
    return "\n\n".join(
        _code_cell(cell, images / str(number)) if cell.cell_type == "code" else cell.source
        for number, cell in enumerate(read_nb(notebook).cells)
    )


def _code_cell(cell: Any, stem: Path) -> str:
    code = OPTION_LINES.sub("", cell.source, count=1)
    header = cell.source.removesuffix(code)
    options = yaml.safe_load(re.sub(r"(?m)^#\| ?", "", header)) or {}
    if not options.get("include", True):
        return ""

    blocks = []
    if code.strip() and options.get("echo", True):
        blocks.append(_fence(code, "python"))
        if fold := options.get("code-fold"):
            summary = f"<summary>{options.get('code-summary', 'Code')}</summary>"
            blocks = [f"<details{' open' * (fold == 'show')}>{summary}", *blocks, "</details>"]

    pictures: list[str] = []
    for output in _join_streams(cell.outputs) if options.get("output", True) else []:
        data = output.get("data", {})
        if mime := next((mime for mime in IMAGE_SUFFIXES if mime in data), None):
            pictures.append(_picture(output, mime, Path(f"{stem}-{len(pictures)}")))
        else:
            blocks.append(_text(output))
    if pictures:
        label = f"#{options['label']} " if "label" in options else ""
        caption = f"::: caption\n{options['fig-cap']}\n:::" if "fig-cap" in options else ""
        blocks += [f"::: {{{label}.figure}}", *pictures, caption, ":::"]
    return "\n\n".join(blocks)


def _join_streams(outputs: list[Any]) -> list[Any]:
    """Merge consecutive prints, so that they share one box."""
    joined: list[Any] = []
    for output in outputs:
        if "text" in output and joined and "text" in joined[-1]:
            joined[-1] = {"text": joined[-1]["text"] + output["text"]}
        else:
            joined.append(output)
    return joined


def _text(output: Any) -> str:
    data = output.get("data", {})
    if "text/markdown" in data:
        return str(data["text/markdown"])
    if "text/html" in data:
        return _fence(f'<div class="scroll">{data["text/html"]}</div>', "{=html}")
    if "text/latex" in data:
        return str(data["text/latex"])
    text = output.get("text") or data.get("text/plain", "")
    return _fence(COLOUR_CODE.sub("", text), "{.output}") if text.strip() else ""


def _picture(output: Any, mime: str, stem: Path) -> str:
    path, content = stem.with_suffix(IMAGE_SUFFIXES[mime]), output["data"][mime]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if path.suffix == ".svg" else base64.b64decode(content))
    width = output.get("metadata", {}).get(mime, {}).get("width")
    return f"![]({path.parent.name}/{path.name})" + (f"{{width={width}}}" if width else "")


def _fence(text: str, kind: str) -> str:
    ticks = "```" + max(re.findall("`+", text), key=len, default="")
    return f"{ticks}{kind}\n{text.strip(chr(10))}\n{ticks}"
