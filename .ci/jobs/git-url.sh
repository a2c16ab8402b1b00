# An installation from a git URL, which sees only what is committed.
source "$(dirname "$0")/../common.sh"

fresh git-url
pip install "rgcrt[test-core] @ git+file://localhost$ROOT"
test_installed tests/test_backend.py tests/test_docs.py
