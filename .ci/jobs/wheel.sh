# From the sdist to a wheel, through auditwheel, into a fresh environment.
source "$(dirname "$0")/../common.sh"

fresh wheel
install_wheel test
test_installed "$@"
