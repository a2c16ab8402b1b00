# On an x86-64 processor without AVX, the portable backend is chosen, and works.
source "$(dirname "$0")/../common.sh"
source "$ROOT/.ci/cross.sh"

if [[ $HOST == x86_64 ]]; then
    debian qemu-user
    fresh no-avx
    install_wheel test-core
    emulate x86_64 "$WORK/no-avx/bin/python"
else
    cross_install x86_64
fi
enter_tests
export QEMU_CPU=Nehalem # the oldest that NumPy's wheels run on
python .ci/check_install.py baseline
python -m pytest -q -n auto -k baseline tests/test_{backend,methods,published}.py
