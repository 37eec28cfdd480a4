"""HDF5 datasets, in the shape that the file stores."""

from functools import partial
from pathlib import Path

import h5py
import numpy as np

from ._entries import NUMERIC_KINDS, Contents, Entry, Refusal, Unreadable, complex_dtype, describe

_COMPLEX_FIELDS = [("real", "imag"), ("re", "im"), ("r", "i")]


def contents(path: Path) -> Contents:
    found: Contents = []

    def visit(name: str) -> None:
        node = file.get(name)
        if node is None:
            found.append(Unreadable(name, "links to data that is missing; copy that file too"))
        elif isinstance(node, h5py.Dataset):
            dtype = numeric_dtype(node.dtype)
            if dtype is None or node.shape is None:
                found.append(Unreadable(name, "does not hold numbers; choose a numeric dataset"))
            else:
                found.append(Entry(describe(name, node.shape, dtype), partial(load, path, name)))

    with h5py.File(path, "r") as file:
        file.visit_links(visit)
    return found


def numeric_dtype(stored: np.dtype) -> np.dtype | None:
    if parts := _complex_fields(stored):
        return complex_dtype(np.result_type(*(stored[part] for part in parts)))
    return stored if stored.kind in NUMERIC_KINDS else None


def load(path: Path, name: str) -> np.ndarray:
    with h5py.File(path, "r") as file:
        _check_available(file[name])
        return values(file[name])


def values(dataset: h5py.Dataset) -> np.ndarray:
    parts = _complex_fields(dataset.dtype)
    if parts is None:
        return np.asarray(dataset[()])
    array = np.empty(dataset.shape, numeric_dtype(dataset.dtype))
    if array.size:
        # HDF5 matches fields by name, so it fills the complex array without a second copy.
        dataset.read_direct(array.view([(part, array.real.dtype) for part in parts]))
    return array


def _complex_fields(stored: np.dtype) -> tuple[str, str] | None:
    names = {name.lower(): name for name in stored.names or () if stored[name].kind in "iuf"}
    for real, imaginary in _COMPLEX_FIELDS:
        if names.keys() == {real, imaginary} and len(stored.names or ()) == 2:
            return names[real], names[imaginary]
    return None


def _check_available(dataset: h5py.Dataset) -> None:
    # HDF5 would fill in zeros for the missing parts of a virtual dataset.
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        beside = Path(dataset.file.filename).parent / source.file_name
        if source.file_name != "." and not beside.exists():
            raise Refusal(f"its data is in {source.file_name}, which is missing; copy that too")
    properties = dataset.id.get_create_plist()
    for index in range(properties.get_nfilters()):
        code = properties.get_filter(index)[0]
        if not h5py.h5z.filter_avail(code):
            raise Refusal(f"needs the HDF5 filter plug-in {code}; save it with gzip compression")
