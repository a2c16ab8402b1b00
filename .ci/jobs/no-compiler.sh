# With no compiler on the path, the package installs, warns, and works in pure Python.
source "$(dirname "$0")/../common.sh"

unpack_sdist
fresh no-compiler
env -u RGCRT_STRICT -u CC PATH="$WORK/no-compiler/bin" pip install "${SOURCE}[test-core]"
enter_tests
python -c 'import rgcrt; assert rgcrt.available_backends() == ("python",)' 2>&1 |
    grep 'RuntimeWarning: .* compiled kernels are missing'
RGCRT_BACKEND=python pytest -q -n auto tests/test_exact.py tests/test_methods.py
