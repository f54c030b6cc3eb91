#!/usr/bin/env bash
# Build the wheel, install it in a temporary environment, and run the demo and some tests.
set -euo pipefail
root=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

python -m pip wheel -q --no-deps "$root"
python -m venv --without-pip env
# The oldest versions have no wheels for Python 3.13 and later, which get the newest instead.
pins=$root/.ci/oldest.txt
python -c 'import sys; sys.exit(sys.version_info >= (3, 13))' || pins=/dev/null
python -m pip --python env/bin/python install -q --no-compile -c "$pins" ./*.whl \
    pytest hypothesis pandas pylops

env/bin/python -c '
import importlib.util, numpy, scipy
assert not importlib.util.find_spec("nbdev") and not importlib.util.find_spec("fastcore")
print("NumPy", numpy.__version__, "and SciPy", scipy.__version__)'
env/bin/sparse-tls-focus demo

cp -r "$root/tests" "$root/pyproject.toml" .
# In one process, so that Numba compiles once.
OPENBLAS_NUM_THREADS=1 env/bin/pytest -q tests/{project/test_layout,paper/test_parts}.py \
    tests/recover/test_{fractions,least_squares,misfit,stages}.py \
    tests/mismatch/test_{models,variants}.py
