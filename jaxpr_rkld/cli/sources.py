"""The array that an option such as `--matrix FILE[:NAME]` means."""

from argparse import Namespace
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..io import ArrayInfo, ReadError, list_arrays, read_array
from ..io._read import split_source

_TEXT_OPTIONS = ("decimal", "delimiter", "skip_rows", "skip_columns")
_CHOICES_SHOWN = 8


class Source:
    """An input file, with the arrays in it that the option could mean."""

    def __init__(self, options: Namespace, role: str) -> None:
        self.option = f"--{role}"
        self.path, self.name = split_source(getattr(options, role.replace("-", "_")))
        self._reading = _reading_options(options, role)
        self._array: np.ndarray | None = None
        try:
            self._array = read_array(self.path, self.name, **self._reading)
            self.candidates = [ArrayInfo(self.name or "", self._array.shape, self._array.dtype)]
        except ReadError:
            self.candidates = [] if self.name else list_arrays(self.path, **self._reading)
            if len(self.candidates) < 2:
                raise

    def __str__(self) -> str:
        return f"{self.path}:{self.name}" if self.name else str(self.path)

    def choose(self, name: str) -> None:
        self.candidates = [info for info in self.candidates if info.name == name]
        self.name = name or None

    def choose_fitting(self, fits: Callable[[ArrayInfo], bool]) -> None:
        if len(self.candidates) > 1:
            fitting = [info for info in self.candidates if fits(info)]
            if len(fitting) != 1:
                raise self.undecided(fitting)
            self.choose(fitting[0].name)

    def undecided(self, fitting: list[ArrayInfo]) -> ValueError:
        shown = fitting or self.candidates
        found = f"{len(fitting)} arrays that fit" if fitting else "no array that fits"
        return ValueError(
            f"{self.path} has {found} {self.option}{':' if fitting else ' among'} "
            f"{listing(shown)}. Name one, as in {self.option} {self.path}:{shown[0].name}"
        )

    def is_same(self, info: ArrayInfo, other: "Source", other_name: str | None) -> bool:
        return info.name == (other_name or "") and self.path.samefile(other.path)

    def read(self) -> np.ndarray:
        """The chosen array. It is not kept, so that a large one can be freed."""
        array, self._array = self._array, None
        if array is None:
            array = read_array(self.path, self.name, **self._reading)
        if array.size == 0:
            raise ValueError(f"{self} is empty: its shape is {dimensions(array.shape)}")
        return array


def choose_pair(
    optics: Source, camera: Source, fits: Callable[[ArrayInfo, ArrayInfo], bool]
) -> None:
    """Settle the names that were left out, if exactly one pair of arrays fits together."""
    pairs = [
        (first, second)
        for first in optics.candidates
        for second in camera.candidates
        if not optics.is_same(first, camera, second.name)
    ]
    if not pairs:
        raise ValueError(f"{optics.option} and {camera.option} are both {optics}. Give two arrays")
    if len(optics.candidates) == len(camera.candidates) == 1:
        return  # if they do not fit, a later check says how
    pairs = [pair for pair in pairs if pair[1].dtype.kind != "c" and fits(*pair)]
    for side, source in enumerate((optics, camera)):
        fitting = list(dict.fromkeys(pair[side] for pair in pairs))
        if len(source.candidates) > 1 and len(fitting) != 1:
            raise source.undecided(fitting)
    optics.choose(pairs[0][0].name)
    camera.choose(pairs[0][1].name)


def dimensions(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape)) or "1"


def listing(items: Iterable[object]) -> str:
    names = list(map(str, items))
    hidden = len(names) - _CHOICES_SHOWN
    return ", ".join(names[:_CHOICES_SHOWN]) + (f" and {hidden} more" if hidden > 0 else "")


def _reading_options(options: Namespace, role: str) -> dict[str, Any]:
    chosen = {"max_memory": options.max_memory}
    for keyword in _TEXT_OPTIONS:
        by_input = dict(getattr(options, keyword) or ())
        chosen[keyword] = by_input.get(role, by_input.get(None))
    return chosen
