"""The derivation as a book: its map of the paper, its notation, its exercises and its sliders."""

import json
import re
from pathlib import Path

import pytest

NBS = Path(__file__).parents[2] / "nbs"
CHAPTERS = sorted((NBS / "2_derivation").glob("0*.ipynb"))
MAP = NBS / "5_reference/31_paper_map.ipynb"


def cells(path):
    loaded = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return [cell | {"source": "".join(cell["source"])} for cell in loaded]


def text(path, kind="markdown"):
    return "\n".join(cell["source"] for cell in cells(path) if cell["cell_type"] == kind)


def anchors(path):
    headings = re.findall(r"^#+ (.+)", text(path), re.M)
    return {
        *(re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings),
        *re.findall(r"\{#([\w-]+)\}", text(path)),
        *re.findall(r"^#\| label: (\S+)", text(path, "code"), re.M),
    }


def map_rows():
    """Each item of the paper, with the first link of its row."""
    return re.findall(r"^\| ([^|]+) \| \[[^|]+?\]\(([^)]+)\)", text(MAP), re.M)


def test_the_map_lists_everything_that_the_paper_numbers():
    assert [item for item, _ in map_rows()] == [
        *(f"({number})" for number in range(1, 39)),
        *(f"Algorithm {number}" for number in range(1, 4)),
        *(f"Fig. {number}" for number in range(1, 7)),
        "Table I",
    ]


def test_the_map_and_the_marks_on_the_equations_agree():
    marked = [
        (f"({number})", f"../2_derivation/{path.name}#{label}")
        for path in CHAPTERS
        for numbers, label in re.findall(r"\[paper ([\d, ]+)\]\} \$\$ \{#(\S+)\}", text(path))
        for number in numbers.split(", ")
    ]
    assert sorted(marked) == sorted(map_rows()[:38])


def test_the_links_of_the_map_are_alive():
    links = re.findall(r"\]\(([^)#]+)#([^)]+)\)", text(MAP))
    assert len(links) >= 48
    assert [link for link in links if link[1] not in anchors(MAP.parent / link[0])] == []


def test_no_symbol_is_defined_twice():
    ours = re.findall(r"^\| (\$[^|]+) \|", text(NBS / "5_reference/30_notation.ipynb"), re.M)
    symbols = re.findall(r"\$(.+?)\$", " ".join(ours))
    assert len(symbols) > 40 and sorted(symbols) == sorted(set(symbols))


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_each_exercise_has_a_solution_that_checks_itself(path):
    questions = re.findall(r"^\*\*\d\.\*\*", text(path).partition("## Exercises")[2], re.M)
    solutions = [c["source"] for c in cells(path) if 'code-summary: "Solution"' in c["source"]]
    assert len(questions) == len(solutions) >= 2 and all("assert" in s for s in solutions)


@pytest.mark.parametrize("name", ["02_objective", "03_woodbury", "06_sd_focuss", "07_convergence"])
def test_a_slider_is_saved_with_its_frames(name):
    """Saving from Jupyter stores a live widget, which the site drops: run `make refresh`."""
    (cell,) = (c for c in cells(NBS / f"2_derivation/{name}.ipynb") if "Slider(" in c["source"])
    (output,) = cell["outputs"]
    page = "".join(output["data"]["text/html"])
    frames, (last,) = re.findall(r'<img src="([^"]+)"', page), re.findall(r'max="(\d+)"', page)
    assert len(set(frames)) == int(last) + 1 >= 5 and page.count("display:block") == 1
