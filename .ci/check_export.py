"""Fail if the package differs from what the notebooks export. The work tree is left alone."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

PACKAGE = "sparse_tls_focus"


def modules(root: Path) -> dict[str, str]:
    return {path.name: path.read_text(encoding="utf-8") for path in (root / PACKAGE).glob("*.py")}


def stale(root: Path) -> list[str]:
    """The modules that a fresh export would add, remove or change."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        shutil.copytree(root / "nbs", copy / "nbs", symlinks=True)
        (copy / PACKAGE).mkdir()
        for name in ("pyproject.toml", "settings.ini", f"{PACKAGE}/__init__.py"):
            shutil.copy(root / name, copy / name)
        subprocess.run([Path(sys.executable).with_name("nbdev-export")], cwd=copy, check=True)
        ours, fresh = modules(root), modules(copy)
    return sorted(name for name in ours | fresh if ours.get(name) != fresh.get(name))


if __name__ == "__main__":
    if names := stale(Path.cwd()):
        sys.exit(f"Not what the notebooks export: {', '.join(names)}. Run `make export`.")
    print("The package matches the notebooks.")
