"""Recover values from their noisy, unordered remainders."""

from rgcrt._backend import available_backends, backend
from rgcrt._estimate import Estimate, Status
from rgcrt._exact import crt, generalized_crt
from rgcrt._frequencies import estimate_frequencies
from rgcrt._moduli import Moduli
from rgcrt._resolve import Targets, resolve
from rgcrt._robust import robust_crt, robust_generalized_crt

__version__ = "0.1.0"

__all__ = [
    "Estimate",
    "Moduli",
    "Status",
    "Targets",
    "available_backends",
    "backend",
    "crt",
    "estimate_frequencies",
    "generalized_crt",
    "resolve",
    "robust_crt",
    "robust_generalized_crt",
]
