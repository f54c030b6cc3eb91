"""Give Pandoc's MathML, which Quarto also writes, the spacing of TeX in a browser."""

import re
from pathlib import Path

REPAIRS = [
    # Norm bars come out as the relation "parallel to", with its wide margins.
    (r'(form="\w+">)∥', r"\1‖"),
    (r'(<mo [^>]*form="\w+")>', r'\1 lspace="0" rspace="0">'),
    # A sign between an operand and a norm comes out as a letter, with no margins.
    (r"(</m(?!o>)\w+>|\)</mo>)<mi>([+−])</mi>(?=<mo [^>]*>‖)", r"\1<mo>\2</mo>"),
    # A thin space between a function's name and an argument that has no bracket.
    (r"<mo>(&#8289;|\u2061)(?=</mo></mrow><(?!mo\b|/))", r'<mo rspace="0.17em">\1'),
    # Chromium draws combining accents off centre; their spacing forms sit right.
    (r'(accent="true">)\u0302', r"\1ˆ"),
    (r'(accent="true">)\u0303', r"\1˜"),
    (r'(<mover)(><mi[^>]*>.</mi><mo accent="true">)', r'\1 accent="true"\2'),
]


def repair(site: Path) -> None:
    """Rewrite the formulas of every page in place."""
    for path in site.rglob("*.html"):
        html = path.read_text("utf-8")
        for pattern, replacement in REPAIRS:
            html = re.sub(pattern, replacement, html)
        path.write_text(html, "utf-8")
