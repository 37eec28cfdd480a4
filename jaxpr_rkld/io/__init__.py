"""Arrays from NumPy, MATLAB, HDF5, TIFF, PNG and delimited text files."""

from ._entries import DEFAULT_MAX_MEMORY, ArrayInfo, ReadError
from ._read import list_arrays, read_array

__all__ = ["DEFAULT_MAX_MEMORY", "ArrayInfo", "ReadError", "list_arrays", "read_array"]
