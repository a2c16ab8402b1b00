"""Import the libraries that are optional."""

import importlib
from typing import Any


def require(module: str, extra: str) -> Any:
    """The module, or an error that names the extra which brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f'{error}: install it with pip install "rgcrt[{extra}]"') from None
