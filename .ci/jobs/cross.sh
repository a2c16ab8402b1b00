# The whole package, compiled for the other architecture, against its pure twins under qemu.
source "$(dirname "$0")/../common.sh"
source "$ROOT/.ci/cross.sh"

if [[ $HOST == x86_64 ]]; then other=aarch64 backend=neon; else other=x86_64 backend=avx2; fi
cross_install "$other"
enter_tests
python .ci/check_install.py "$backend"
python -m pytest -q -n auto -k "$backend" tests/test_parity.py
