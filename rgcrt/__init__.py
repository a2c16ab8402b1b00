"""Recover values from their noisy, unordered remainders."""

from rgcrt._backend import available_backends, backend
from rgcrt._estimate import Estimate, Status
from rgcrt._moduli import Moduli

__version__ = "0.1.0"

__all__ = [
    "Estimate",
    "Moduli",
    "Status",
    "available_backends",
    "backend",
]
