"""A folder of numbered images, stacked along a new first axis."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from ._entries import ArrayInfo, Contents, Entry, Refusal, describe, explain

_SUFFIXES = (".png", ".tif", ".tiff")
_NUMBER = re.compile(r"\d+(?:\.\d+)?")


def contents(folder: Path) -> Contents:
    # Grouped by name, so that dark.png is not taken for one of frame1.png, frame2.png, ...
    sequences = defaultdict(list)
    for path in sorted(folder.iterdir()):
        if path.suffix.lower() in _SUFFIXES and not path.name.startswith("."):
            sequences[_NUMBER.sub("#", path.stem) + path.suffix.lower()].append(path)
    if not sequences:
        raise Refusal("is a folder with no TIFF or PNG image; give the path of a file")
    return [
        entry
        for pattern, paths in sequences.items()
        for entry in _stacks(pattern if len(sequences) > 1 else "", _in_numeric_order(paths))
    ]


def _numbers(path: Path) -> list[Decimal]:
    return [Decimal(number) for number in _NUMBER.findall(path.stem)]


def _in_numeric_order(paths: list[Path]) -> list[Path]:
    ordered = sorted(paths, key=_numbers)
    for first, second in pairwise(ordered):
        if _numbers(first) == _numbers(second):
            raise Refusal(f"{first.name} and {second.name} have the same number; rename one")
    return ordered


def _stacks(pattern: str, paths: list[Path]) -> Iterator[Entry]:
    images = [_image_entries(path) for path in paths]
    for path, entries in zip(paths, images, strict=True):
        if [entry.info for entry in entries] != [entry.info for entry in images[0]]:
            raise Refusal(
                f"{path.name} holds {entries[0].info} but {paths[0].name} holds "
                f"{images[0][0].info}; move the odd images out of the folder"
            )
    for frames in zip(*images, strict=True):
        first = frames[0]
        name = f"{pattern}/{first.info.name}".strip("/")
        info = describe(name, (len(frames), *first.info.shape), first.info.dtype)
        yield Entry(info, partial(_load, paths, frames, info), first.container_bytes, first.caveat)


def _image_entries(path: Path) -> list[Entry]:
    with _naming(path):
        with path.open("rb") as file:
            is_png = file.read(4) == b"\x89PNG"
        if is_png:
            from ._png import contents
        else:
            from ._tiff import contents
        return [item for item in contents(path) if isinstance(item, Entry)]


def _load(paths: list[Path], frames: tuple[Entry, ...], info: ArrayInfo) -> np.ndarray:
    stack = np.empty(info.shape, info.dtype)
    for index, (path, frame) in enumerate(zip(paths, frames, strict=True)):
        with _naming(path):
            stack[index] = frame.load()
    return stack


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise Refusal(f"{path.name}: {explain(error)}") from error
