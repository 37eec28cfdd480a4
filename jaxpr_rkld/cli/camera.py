"""From a camera's raw frames to intensities, and which of them are valid."""

import math
import os
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .layout import Layout, Shape, squeezed
from .sources import Source, dimensions


@dataclass(frozen=True)
class Frames:
    """Arrays of shape (count, *frame)."""

    intensities: np.ndarray
    usable: np.ndarray  # neither a bad pixel nor saturated
    bad_pixels: np.ndarray


def frames_source(options: Namespace) -> Source:
    return Source(options, "intensities" if options.amplitudes is None else "amplitudes")


def read_frames(
    options: Namespace,
    optics: Source,
    camera: Source,
    layout: Layout,
    image: Shape | None = None,
) -> Frames:
    """Read and correct the frames.

    With masks a frame holds several images, and `image` is the shape that broadcasts one of them.
    """
    stored = _real(camera)
    raw = layout.frames_first(stored)
    print(f"Frames: {camera}, {layout}.")

    def reshaped_to(shape: Shape) -> Callable[[np.ndarray], np.ndarray]:
        return lambda array: array.reshape(shape)

    spreads = {squeezed(shape): reshaped_to(shape) for shape in (image or (), layout.frame)}
    spreads |= {(): reshaped_to(()), squeezed(stored.shape): layout.frames_first}
    taken = [optics, camera]

    def read_like_frames(role: str) -> tuple[Source, np.ndarray]:
        source = Source(options, role)
        source.choose_fitting(
            lambda info: (
                squeezed(info.shape) in spreads
                and info.dtype.kind != "c"
                and not any(source.is_same(info, other, other.name) for other in taken)
            )
        )
        taken.append(source)
        array = _real(source)
        if squeezed(array.shape) not in spreads:
            raise ValueError(
                f"{source} is {dimensions(array.shape)}, but {source.option} must be shaped "
                f"like a frame: {dimensions(layout.frame)}"
            )
        return source, spreads[squeezed(array.shape)](array)

    intensities = _as_intensities(raw, options)
    if options.dark is not None:
        level = _dark_level(options.dark)
        origin, dark = (options.dark, level) if level is not None else read_like_frames("dark")
        with np.errstate(invalid="ignore"):
            intensities -= _as_intensities(dark, options)
        squared = "" if options.amplitudes is None else "the square of "
        print(f"Dark: subtracted {squared}{origin}.")
        if np.mean(intensities < 0) > 0.5:
            warnings.warn("most readings are below the dark. Check --dark", stacklevel=1)

    bad = np.zeros((), bool)
    if options.bad_pixels is not None:
        bad = _bad_pixels(*read_like_frames("bad-pixels"))
    bad = np.broadcast_to(bad, raw.shape)
    usable = ~bad & ~_saturated(raw, options.saturation)
    if not np.any(usable & np.isfinite(intensities)):
        raise ValueError(f"nothing is left of {camera}: every value is NaN, saturated or bad")
    return Frames(intensities, usable, bad)


def _real(source: Source) -> np.ndarray:
    array = source.read()
    if array.dtype.kind == "c":
        raise ValueError(f"{source} is complex, but {source.option} takes a camera's real readings")
    return array


def _as_intensities(readings: np.ndarray, options: Namespace) -> np.ndarray:
    values = readings.astype(float)  # counts would wrap around when subtracted or squared
    if options.amplitudes is None:
        return values
    try:
        with np.errstate(over="raise"):
            return values * np.abs(values)  # a negative reading is noise, not light
    except FloatingPointError:
        raise ValueError("the amplitudes are too large to square. Rescale them") from None


def _dark_level(text: str) -> np.ndarray | None:
    try:
        level = float(text)
    except ValueError:
        return None
    if os.path.exists(text):
        raise ValueError(f"--dark {text} is both a level and a file. Pass +{text} or ./{text}")
    if not math.isfinite(level):
        raise ValueError(f"--dark must be a finite level or a file, not {text}")
    return np.array(level)


def _bad_pixels(source: Source, marks: np.ndarray) -> np.ndarray:
    bad = marks != 0
    if len(np.unique(marks[bad])) > 1:
        raise ValueError(
            f"{source} holds several values, but --bad-pixels takes a mask: "
            "0 at a good pixel, and one other value at a bad one"
        )
    print(f"Bad pixels: {source}, {np.count_nonzero(bad)} of {bad.size} left out.")
    if np.mean(bad) > 0.5:
        warnings.warn("most pixels are marked bad. --bad-pixels is 0 at good ones", stacklevel=1)
    return bad


def _saturated(raw: np.ndarray, level: float | None) -> np.ndarray:
    if level is not None:
        saturated = raw >= level
        print(f"Saturated: {np.count_nonzero(saturated)} of {raw.size} readings left out.")
        return saturated
    if raw.dtype.kind in "iu":
        top = np.iinfo(raw.dtype).max
        if count := np.count_nonzero(raw == top):
            warnings.warn(
                f"{count} readings are {top}, the most that {raw.dtype} holds. "
                f"If they are saturated, pass --saturation {top}",
                stacklevel=1,
            )
    return np.zeros((), bool)
