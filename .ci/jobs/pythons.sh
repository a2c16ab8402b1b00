# Every other CPython from 3.11 that pyenv or the path has, built from the sdist.
source "$(dirname "$0")/../common.sh"

shopt -s nullglob
TAG='import sys
if sys.version_info >= (3, 11) and sys.implementation.name == "cpython":
    print("3.%d%s" % (sys.version_info[1], sys.abiflags))'

seen=" $(python3 -c "$TAG") "
echo "The other jobs run on$seen"
for python in "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python3 \
    $(type -aP python3.{11..19}{,t} | grep -v /shims/); do
    tag=$("$python" -c "$TAG")
    [[ -n $tag && $seen != *" $tag "* ]] || continue
    seen+="$tag "
    (
        unpack_sdist
        fresh "python$tag" "$python"
        pip install "${SOURCE}[test-core]"
        test_installed "$@"
    )
done
