# What the jobs share. Jobs with the same RGCRT_CI_DIR reuse each other's builds.
set -euo pipefail
shopt -s inherit_errexit

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
if [[ -z ${RGCRT_CI_DIR:-} ]]; then
    RGCRT_CI_DIR=$(mktemp -d)
    trap 'rm -rf "$WORK"' EXIT
fi
WORK=$RGCRT_CI_DIR
export RGCRT_CI_DIR RGCRT_DATA=${RGCRT_DATA:-$ROOT/../shared/data}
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

# fresh NAME [PYTHON]: make an empty virtual environment and put it first on the path.
fresh() {
    "${2:-python3}" -m venv --clear "$WORK/$1"
    PATH=$WORK/$1/bin:$PATH
}
