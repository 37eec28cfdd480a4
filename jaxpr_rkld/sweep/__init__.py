"""Monte Carlo sweeps over seeds and parameters, on every device, that resume when killed."""

from ._checkpoint import Checkpoint, load
from ._run import run

__all__ = ["Checkpoint", "load", "run"]
