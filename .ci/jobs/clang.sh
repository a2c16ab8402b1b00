# An optimised build with clang.
source "$(dirname "$0")/../common.sh"

debian clang
unpack_sdist
fresh clang
CC=clang pip install "${SOURCE}[test-core]"
readelf -p .comment "$(native_folder)"/lanes_baseline.*.so | grep clang
test_installed -k 'not [python' # a test's id begins with its backend
