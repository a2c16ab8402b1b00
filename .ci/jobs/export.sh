# Exported C against the Python decoders: by gcc and clang, as C++, sanitized, and on Cortex-M.
source "$(dirname "$0")/../common.sh"

debian clang libclang-rt-dev gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm
fresh export
install_wheel test-core
enter_tests

# parity WHICH COMPILER...: hold the exports with WHICH in their names to Python.
parity() {
    echo "${*:2}"
    RGCRT_EXPORT_CC="${*:2} -Wconversion -Wshadow -Wdouble-promotion" RGCRT_EXPORT_ROWS=1000 \
        run_tests -k "$1" tests/export/test_export_parity.py
}

parity '' gcc -std=c99 -O2
parity double clang++ -x c++ -std=c++11 -O2
parity 'float or channels or far' clang -std=c99 -fsanitize=address,undefined -fno-sanitize-recover=all
# These few tests cover both methods, both types, circular bounds and missing readings.
few='(manual or beyond or circular or taken_for)'
parity "$few" clang -std=c99 -O2 -fno-honor-nans
parity "$few" clang -std=c99 -O2 -ffinite-math-only
parity "$few" gcc -std=c99 -O2 -ffinite-math-only
parity "$few and float" gcc -std=c99 -O2 -fsingle-precision-constant
run_tests -rP tests/export/on_targets.py
