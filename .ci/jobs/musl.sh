# A build against musl, on a CPython that is compiled here from Debian's sources. Run on request.
source "$(dirname "$0")/../common.sh"

debian musl-tools make bzip2 linux-libc-dev
unpack_sdist
root=$WORK/musl arch=$(uname -m)
rm -rf "$root"
mkdir -p "$root"/{include,apt/lists/partial}
cd "$root"

echo 'deb-src [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg]' \
    "$(apt-get indextargets --format "\$(REPO_URI)" 'Label: Debian' | sed -n 1p) bookworm main" >list
apt=(
    apt-get -qq -o "Dir::State=$root/apt" -o "Dir::Cache=$root/apt" -o Dir::State::status=/dev/null
    -o "Dir::Etc::SourceList=$root/list" -o Dir::Etc::SourceParts=- -o "APT::Sandbox::User=$(id -un)"
)
"${apt[@]}" update
"${apt[@]}" source --download-only --tar-only python3.11 zlib libffi
for archive in *.orig.tar.*; do tar -xf "$archive"; done
ln -s /usr/include/{linux,asm-generic,"$arch-linux-gnu/asm"} include

export CC=musl-gcc
# build FOLDER [OPTION...]
build() (
    cd "$1"
    export CFLAGS='-Og -fPIC -DTHREAD_STACK_SIZE=0x100000' CPPFLAGS=-I$root/include LDFLAGS=-L$root/lib
    export PKG_CONFIG_LIBDIR=$root/lib/pkgconfig
    ./configure --prefix="$root" "${@:2}"
    make -j "$(getconf _NPROCESSORS_ONLN)"
    make install COMPILEALL_OPTS=--help
) &>>build.log
build zlib-*/ --static
build libffi-*/ --disable-shared --disable-docs --disable-multi-os-directory
# gcc would tell Python that the platform is glibc's, and where glibc's headers are.
sed -i 's/--print-multiarch/--no-such-option/' Python-*/configure
sed -i '/self.add_multiarch_paths()/d' Python-*/setup.py
build Python-*/ --build="$arch-linux-musl" --disable-test-modules --without-ensurepip

# NumPy's newer wheels, for musllinux_1_2, crash on import under Debian 12's musl.
"$TOOLS/pip" install --target "$root/lib/python3.11/site-packages" --python-version 3.11 \
    --platform "musllinux_1_1_$arch" --only-binary :all: numpy pytest Cython setuptools
ln -s python3 bin/python
PATH=$root/bin:$PATH
(cd "$SOURCE" && python setup.py -q build --build-lib "$root/lib/python3.11/site-packages")
readelf -d "$(native_folder)"/cpu.*.so | grep -F '[libc.so]' # glibc's is libc.so.6
test_installed -m 'not python' "$@"
