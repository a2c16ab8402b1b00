"""Recover values from their noisy, unordered remainders."""

from rgcrt._backend import available_backends, backend
from rgcrt._design import design_moduli
from rgcrt._embed import get_include
from rgcrt._estimate import Estimate, Status
from rgcrt._exact import crt, generalized_crt
from rgcrt._explain import Explanation, explain
from rgcrt._frequencies import estimate_frequencies
from rgcrt._moduli import Moduli
from rgcrt._resolve import Targets, resolve
from rgcrt._robust import robust_crt, robust_generalized_crt

__version__ = "0.1.0"

__all__ = [
    "Estimate",
    "Explanation",
    "Moduli",
    "Status",
    "Targets",
    "available_backends",
    "backend",
    "crt",
    "design_moduli",
    "estimate_frequencies",
    "explain",
    "generalized_crt",
    "get_include",
    "resolve",
    "robust_crt",
    "robust_generalized_crt",
]
