"""From "FILE:NAME" to an array: find the format, choose the entry, check its size, load it."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

import numpy as np

from . import _text
from ._entries import (
    DEFAULT_MAX_MEMORY,
    ArrayInfo,
    Contents,
    Entry,
    ReadError,
    Refusal,
    check_size,
    explain,
)

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_MODULE_BY_SIGNATURE = {
    b"\x93NUMPY": "_numpy",
    b"PK\x03\x04": "_numpy",
    b"PK\x05\x06": "_numpy",
    b"MATLAB 7.3": "_matlab_hdf5",
    b"\x89PNG\r\n\x1a\n": "_png",
    b"II*\0": "_tiff",
    b"MM\0*": "_tiff",
    b"II+\0": "_tiff",
    b"MM\0+": "_tiff",
}
_BINARY_SUFFIXES = {
    ".npy": "a NumPy",
    ".npz": "a NumPy",
    ".mat": "a MAT v5 to v7.3",
    ".h5": "an HDF5",
    ".hdf5": "an HDF5",
    ".png": "a PNG",
    ".tif": "a TIFF",
    ".tiff": "a TIFF",
}
_NAMES_SHOWN = 12


def read_array(
    source: str | os.PathLike[str],
    name: str | None = None,
    *,
    max_memory: float = DEFAULT_MAX_MEMORY,
    decimal: str | None = None,
    delimiter: str | None = None,
    skip_rows: int | None = None,
    skip_columns: int | None = None,
) -> np.ndarray:
    """Read one dense array, in its stored dtype and, from a MAT file, in MATLAB's shape.

    Args:
        source: a file, a folder of images, or "FILE:NAME".
        name: the array, such as "A", "run.frames" or "camera/frames". It can be left out when
            the file holds only one.
        max_memory: the size in bytes above which an array is refused before it is loaded.
        decimal: in text, "." or ",".
        delimiter: in text, one character, "tab" or "space".
        skip_rows: in text, the number of lines above the numbers.
        skip_columns: in text, the number of columns to the left of the numbers.

    The text options are detected when left out, and other formats ignore them.

    Raises:
        ReadError: the file is missing, damaged, ambiguous, too big or of another format.
    """
    path, name = split_source(source) if name is None else (Path(source), name)
    with reporting(path):
        layout = _text.Layout(decimal, delimiter, skip_rows, skip_columns)
        entry = _choose(_contents(path, layout, max_memory), name)
        check_size(f"the array {entry.info}", entry.info.nbytes, max_memory)
        check_size(
            f"loading all that is stored with {entry.info.name}", entry.container_bytes, max_memory
        )
        array = entry.load()
        if array.shape != entry.info.shape:
            raise ValueError(f"shape {array.shape} where the header says {entry.info.shape}")
        return array.astype(entry.info.dtype, copy=False)


def list_arrays(
    path: str | os.PathLike[str],
    *,
    max_memory: float = DEFAULT_MAX_MEMORY,
    decimal: str | None = None,
    delimiter: str | None = None,
    skip_rows: int | None = None,
    skip_columns: int | None = None,
) -> list[ArrayInfo]:
    """Give the name, shape and dtype of each numeric array in a file or a folder of images.

    Only headers are read. Text has none, so it is parsed, with the options of `read_array`.
    For "FILE:NAME" the list holds just that array.
    """
    file, name = split_source(path)
    with reporting(file):
        layout = _text.Layout(decimal, delimiter, skip_rows, skip_columns)
        contents = _contents(file, layout, max_memory)
        if name:
            return [_choose(contents, name).info]
        return [item.info for item in contents if isinstance(item, Entry)]


def split_source(source: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """Let the disk decide which colon starts the name, since paths hold colons too."""
    text = os.fspath(source)
    if not text:
        raise ReadError("the path is empty; give a file or a folder of images")
    after_drive = 2 if re.match(r"[A-Za-z]:[\\/]", text) else 1
    colons = [i for i in range(after_drive, len(text)) if text[i] == ":"]
    for end in [len(text), *reversed(colons)]:
        if os.path.exists(text[:end]):
            return Path(text[:end]), text[end + 1 :] or None
    return Path(text), None


@contextmanager
def reporting(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the libraries raise almost any type on a damaged file
        message = f"{path}: {explain(error)}"
        raise ReadError("".join(c if c.isprintable() else " " for c in message)) from error


def _contents(path: Path, layout: _text.Layout, max_memory: float) -> Contents:
    module = "_folder" if path.is_dir() else _binary_module(path)
    if module is None:
        return _text.contents(path, layout, max_memory)
    # Imported here, so that each format pays only for its own library.
    return import_module(f".{module}", __package__).contents(path)


def _binary_module(path: Path) -> str | None:
    """Tell the format from the first bytes, which are more often right than the extension."""
    if path.exists() and not path.is_file():
        raise Refusal("is a pipe or a device; save its data to a file")
    with path.open("rb") as file:
        head = file.read(8192)
    if not head:
        raise Refusal("is empty; copy or save it again")
    for signature, module in _MODULE_BY_SIGNATURE.items():
        if head.startswith(signature):
            return module
    if any(head.startswith(_HDF5_SIGNATURE, start) for start in (0, 512, 1024, 2048, 4096)):
        return "_hdf5"
    if head[124:128] in (b"\0\1IM", b"\1\0MI"):
        return "_matlab"
    if re.match(b"\x80[\2-\5]", head):
        raise Refusal("is a pickle, which could run code if loaded; save it with numpy.save")
    if head.startswith(b"version https://git-lfs"):
        raise Refusal("is a Git LFS pointer; fetch the data with git lfs pull")
    if expected := _BINARY_SUFFIXES.get(path.suffix.lower()):
        raise Refusal(
            f"does not start like {expected} file; save it again in that format "
            "or, if it is text, rename it to .txt"
        )
    return None


def _choose(contents: Contents, name: str | None) -> Entry:
    entries = [item for item in contents if isinstance(item, Entry)]
    unreadable = [item for item in contents if not isinstance(item, Entry)]
    if name:
        for spelling in (str, _any_separator):
            matches = [entry for entry in entries if spelling(entry.info.name) == spelling(name)]
            if len(matches) == 1:
                return matches[0]
        for item in unreadable:
            if _any_separator(item.name) == _any_separator(name):
                raise Refusal(f"{item.name} {item.reason}")
    if not entries:
        if unreadable:
            raise Refusal(f"{unreadable[0].name or 'it'} {unreadable[0].reason}")
        raise Refusal("holds no numeric array; check that it is the right file")
    if name and not entries[0].info.name:
        raise Refusal(f"holds one array, which has no name; leave out {name!r}")
    if name:
        raise Refusal(f"has no array {name!r}; choose from {_listing(entries)}")
    if len(entries) > 1 or entries[0].caveat:
        found = entries[0].caveat or f"holds {len(entries)} arrays"
        raise Refusal(f"{found}: {_listing(entries)}; name one, as in FILE:{entries[0].info.name}")
    return entries[0]


def _any_separator(name: str) -> str:
    return name.strip("/").replace("/", ".")


def _listing(entries: list[Entry]) -> str:
    shown = ", ".join(str(entry.info) for entry in entries[:_NAMES_SHOWN])
    hidden = len(entries) - _NAMES_SHOWN
    return f"{shown} and {hidden} more" if hidden > 0 else shown
