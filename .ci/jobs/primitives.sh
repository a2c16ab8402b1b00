# Every build of src/lanes/vector.h against scalar C: under qemu, and AVX-512 through SIMDe.
source "$(dirname "$0")/../common.sh"
source "$ROOT/.ci/cross.sh"

# check ARCH [FLAG...]
check() {
    echo -n "$*: "
    "$1-linux-gnu-gcc" -O3 -ffp-contract=off -Wall -Wextra -Werror -static -Isrc/lanes "${@:2}" \
        tests/vector_check.c -o "$WORK/vector_check" -lm
    if [[ $* == *-mavx512f* ]]; then "$WORK/vector_check"; else "qemu-$1" "$WORK/vector_check"; fi
}

grep -oP '"\K(vec|f64|phases)_\w+' rgcrt/_native/vector.pxd | while read -r name; do
    grep -qF "$name(" tests/vector_check.c || { echo "$name has no check" && exit 1; }
done

compiler x86_64
compiler aarch64
debian libsimde-dev
check x86_64
check aarch64
for width in -{U,D}VECTOR_FLOAT32; do
    check x86_64 -DVECTOR_AVX2 "$width" -mavx2 -mfma
    check aarch64 -DVECTOR_NEON "$width"
    check "$HOST" -DVECTOR_AVX512 "$width" -I.ci/simde -Wno-psabi
    if grep -qw avx512dq /proc/cpuinfo; then # qemu lacks it
        check x86_64 -DVECTOR_AVX512 "$width" -mavx512f -mavx512dq -mavx512bw -mfma
    fi
done
