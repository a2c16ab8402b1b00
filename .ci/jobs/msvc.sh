# A stand-in for MSVC: the vector modules parse as C++, with vectors that are plain unions.
source "$(dirname "$0")/../common.sh"

debian g++ libsimde-dev
translate win-amd64
for build in avx2 avx512; do
    g++ -fsyntax-only -Wno-psabi -DLIKE_MSVC "-DVECTOR_${build^^}" -I.ci/simde -I"$SOURCE/src" \
        -I"$(python_headers)" "$SOURCE/build/cython/src/lanes_$build.cpp"
    echo "lanes_$build parses"
done
