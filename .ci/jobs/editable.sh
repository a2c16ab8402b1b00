# The README's test command, in the checkout.
source "$(dirname "$0")/../common.sh"

fresh editable
pip install -e '.[test]' && pytest -n auto
