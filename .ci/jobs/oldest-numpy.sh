# The wheel on the oldest NumPy that it declares.
source "$(dirname "$0")/../common.sh"

oldest=$(setting project dependencies | grep '^numpy>=')
fresh oldest-numpy
install_wheel test "${oldest/>=/==}"
python -c 'import numpy; print("NumPy", numpy.__version__)'
test_installed "$@"
