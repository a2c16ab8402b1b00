# What the jobs share. Jobs with the same RGCRT_CI_DIR reuse its tools, sdist and wheel.
set -euo pipefail
shopt -s inherit_errexit

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
if [[ -z ${RGCRT_CI_DIR:-} ]]; then
    RGCRT_CI_DIR=$(mktemp -d)
    trap 'rm -rf "$WORK"' EXIT
fi
WORK=$(realpath "$RGCRT_CI_DIR")
TOOLS=$WORK/tools/bin
export RGCRT_CI_DIR=$WORK RGCRT_DATA=${RGCRT_DATA:-$ROOT/../shared/data} RGCRT_STRICT=1 PIP_QUIET=1
unset RGCRT_BACKEND PYTHONPATH
mkdir -p "$WORK"
cd "$ROOT"

# debian PACKAGE...: install those that are missing.
debian() {
    if [[ $(dpkg-query -Wf '${db:Status-Status}\n' "$@" | grep -cx installed) != "$#" ]]; then
        local as_root=(env DEBIAN_FRONTEND=noninteractive)
        ((EUID == 0)) || as_root=(sudo "${as_root[@]}")
        "${as_root[@]}" apt-get -qq update
        "${as_root[@]}" apt-get -qq install --no-install-recommends "$@"
    fi
}

# tools PACKAGE...: install them in $TOOLS, an environment that never holds rgcrt.
tools() {
    [[ -d $TOOLS ]] || python3 -m venv "$WORK/tools"
    "$TOOLS/pip" install "$@"
}

# fresh NAME [PYTHON]: make an empty virtual environment and put it first on the path.
fresh() {
    "${2:-python3}" -m venv --clear "$WORK/$1"
    PATH=$WORK/$1/bin:$PATH
}

# Unpack the sdist in a new folder, and name it in $SOURCE. No build there can reuse another.
unpack_sdist() {
    if [[ ! -d $WORK/sdist ]]; then
        tools build
        "$TOOLS/python" -m build -qq --sdist --outdir "$WORK/sdist" "$ROOT"
    fi
    SOURCE=$(mktemp -d "$WORK/source.XXXX")
    tar -xf "$WORK"/sdist/*.tar.gz -C "$SOURCE" --strip-components=1
}

# install_wheel EXTRA [REQUIREMENT...]: install the repaired wheel, built from the sdist.
install_wheel() {
    if [[ ! -d $WORK/wheelhouse ]]; then
        tools auditwheel patchelf
        unpack_sdist
        pip wheel --no-deps --wheel-dir "$SOURCE/dist" "$SOURCE"
        PATH=$TOOLS:$PATH auditwheel repair --wheel-dir "$WORK/wheelhouse" "$SOURCE"/dist/*.whl
    fi
    pip install "$(echo "$WORK"/wheelhouse/*manylinux*.whl)[$1]" "${@:2}"
}

# Go to a folder with the tests and no package: cibuildwheel's test-sources, out of the sdist.
enter_tests() {
    unpack_sdist
    cd "$(mktemp -d "$WORK/tests.XXXX")"
    setting tool cibuildwheel test-sources | tar -cC "$SOURCE" --files-from=- | tar -x
}

# Test the installed package as cibuildwheel does. The arguments go to pytest.
test_installed() {
    enter_tests
    python .ci/check_install.py
    pytest -q -n auto "$@"
}

# setting KEY...: print a list from pyproject.toml, an item to a line.
setting() {
    python3 -c 'import functools, sys, tomllib
print(*functools.reduce(dict.get, sys.argv[1:], tomllib.load(sys.stdin.buffer)), sep="\n")' \
        "$@" <"$ROOT/pyproject.toml"
}

# Print the folder of the installed extension modules.
native_folder() {
    python -I -c 'import rgcrt._native; print(*rgcrt._native.__path__)'
}

python_headers() {
    python3 -c 'import sysconfig; print(sysconfig.get_path("include"))'
}

# translate PLATFORM: have setup.py run Cython as it does there, into $SOURCE/build/cython/src.
translate() {
    tools Cython 'setuptools>=77'
    unpack_sdist
    (cd "$SOURCE" && _PYTHON_HOST_PLATFORM=$1 "$TOOLS/python" setup.py --version >/dev/null)
}
