"""Linear measurement operators, as pytrees: `A(x)` and `A.adjoint(u)`."""

from .base import Operator
from .checks import check
from .diffraction import coded_diffraction, octanary
from .function import from_function
from .matrix import dense, gaussian
from .ptychography import fourier_ptychography, led_array, microscope

__all__ = [
    "Operator",
    "check",
    "coded_diffraction",
    "dense",
    "fourier_ptychography",
    "from_function",
    "gaussian",
    "led_array",
    "microscope",
    "octanary",
]
