"""Build and check the site of the nbdev project in the working directory."""

import re
import shutil
import sys
from pathlib import Path

import check
import mathml
import offline
from fastcore.nbio import mk_cell, read_nb, write_nb
from nbdev.config import get_config
from nbdev.quarto_render import render_quarto
from nbdev.serve import proc_nbs

TITLE_LINES = re.compile(r"\s*# .+(\n+> .+)?(\n+- [\w-]+: .+)*")


def restore_introductions(nbs: Path, staged: Path) -> None:
    """Put back the text that follows the title in its cell, which nbdev drops."""
    for path in staged.rglob("*.ipynb"):
        cells = read_nb(nbs / path.relative_to(staged)).cells
        first = next((cell.source for cell in cells if cell.cell_type == "markdown"), "")
        if (title := TITLE_LINES.match(first)) and (text := first[title.end() :].strip()):
            notebook = read_nb(path)
            notebook.cells.insert(1, mk_cell(text, "markdown"))
            write_nb(notebook, path)


def main() -> None:
    """Process the notebooks, render them, and exit with an error if the site has a fault."""
    config = get_config()
    nbs, site = config.nbs_path.relative_to(Path.cwd()), config.doc_path
    shutil.rmtree(site, ignore_errors=True)
    # Not `nbdev-docs`, which installs a missing Quarto with sudo. The path is relative because
    # nbdev skips every file with a dot-folder anywhere in its path.
    staged = proc_nbs(str(nbs), n_workers=0, force=True)
    restore_introductions(nbs, staged)
    if shutil.which("quarto"):
        render_quarto(staged, staged / site.name, n_workers=1)
        shutil.move(staged / site.name, site)
    else:
        print("Quarto (https://quarto.org) is not on PATH: building the plain site with Pandoc.")
        offline.render(staged, site)
    mathml.repair(site)
    if faults := check.faults(nbs, site):
        sys.exit("\n".join([*faults, f"Faults in the site: {len(faults)}"]))
    print(f"Built and checked. Open {site / 'index.html'}")


if __name__ == "__main__":
    main()
