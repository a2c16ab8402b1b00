# The AVX-512 kernels against their pure twins on any processor, with SIMDe for the instructions.
source "$(dirname "$0")/../common.sh"

debian libsimde-dev
fresh avx512
install_wheel test-core
translate linux-x86_64

native=$(native_folder)
rm -f "$native"/{cpu,lanes_avx512}.*.so
echo 'def instruction_sets(): return ["avx512"]' >"$native/cpu.py"
gcc -shared -fPIC -O1 -ffp-contract=off -Wno-psabi -DVECTOR_AVX512 -I.ci/simde -I"$SOURCE/src" \
    -I"$(python_headers)" "$SOURCE/build/cython/src/lanes_avx512.c" -o "$native/lanes_avx512.so" -lm
test_installed -k 'avx512 and not stated_stack' # emulated registers live on the stack
