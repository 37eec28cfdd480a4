"""The two kinds of optics that `solve` takes, and how the camera's frames map onto each."""

import math
import warnings
from argparse import Namespace
from typing import Any

import numpy as np

from ..io import ArrayInfo, read_array
from . import optics
from .layout import (
    Layout,
    Shape,
    flatten,
    layouts,
    only_layout,
    require_order,
    squeezed,
    unflatten,
)
from .sources import Source, choose_pair, dimensions


class Matrix:
    """y = |matrix @ x|^2, where a frame and x may each be an image."""

    image: Shape | None = None

    def __init__(self, options: Namespace, source: Source, camera: Source) -> None:
        self._frames_axis = options.frames_axis
        calibration = optics.calibration_settings(source, options)
        axis = options.matrix_axis or ("first" if calibration else None)

        def fits(matrix: ArrayInfo, frames: ArrayInfo) -> bool:
            if len(matrix.shape) != 2 or min(matrix.shape) < 2:
                return False
            rows, _ = optics.counted_first(
                matrix.shape, axis or optics.likely_axis(matrix.shape, source.option)
            )
            return bool(self._layouts(frames.shape, rows))

        choose_pair(source, camera, fits)
        stored, frames = source.candidates[0].shape, camera.candidates[0].shape
        if len(stored) > 2:
            raise ValueError(f"{source} is {dimensions(stored)}, not a matrix. Is it --masks?")
        if axis is None and len(stored) == 2 and not self._layouts(frames, stored[1]):
            axis = "first"  # the frames rule out the other reading
        axis = optics.counting_axis(source, stored, axis)
        rows, unknowns = optics.counted_first(stored, axis)
        self.layout = only_layout(
            self._layouts(frames, rows),
            f"{camera} is {dimensions(frames)}",
            f"{source} is {dimensions(stored)}, which needs frames of {rows} values",
        )
        self._frame_order = options.frame_order
        if list(self.layout.frame) == calibration.get("frame_shape"):
            self._frame_order = self._frame_order or calibration.get("frame_order")
        require_order(self.layout.frame, self._frame_order, f"a frame of {camera}", "--frame-order")
        self.shape, self._order = optics.image_shape(options, unknowns, calibration)
        self.values = optics.fields(source, source.read(), axis, options.phases)
        self.settings = {
            "matrix": str(source),
            "matrix_axis": axis,
            "frame_order": self._frame_order,
            "shape": self.shape,
            "order": self._order,
        }
        print(f"Matrix: {source}, {rows} measurements of {unknowns} unknowns.")
        if calibration:
            _warn_of_doubtful_rows(source, self.values)

    def _layouts(self, shape: Shape, rows: int) -> list[Layout]:
        def fits(layout: Layout) -> bool:
            return len(layout.frame) <= 2 and math.prod(layout.frame) == rows

        return layouts(shape, self._frames_axis, fits)

    def operator(self, precision: str) -> Any:
        from ..operators import dense

        return dense(optics.in_precision(self.values, precision))

    def from_camera(self, frames: np.ndarray) -> np.ndarray:
        return flatten(frames, self._frame_order)

    def to_camera(self, measurements: np.ndarray) -> np.ndarray:
        return unflatten(measurements, self.layout.frame or (1,), self._frame_order)

    def to_image(self, signals: np.ndarray) -> np.ndarray:
        return unflatten(signals, self.shape, self._order)

    def fields(self, signals: np.ndarray) -> np.ndarray:
        return signals @ self.values.T


class Masks:
    """y[l] = |fftn(masks[l] * x)|^2. One frame is the whole set of images."""

    def __init__(self, options: Namespace, source: Source, camera: Source) -> None:
        self._frames_axis, self._centred = options.frames_axis, options.centred

        def fits(masks: ArrayInfo, frames: ArrayInfo) -> bool:
            if len(squeezed(masks.shape)) < 2:
                return False
            axis = options.masks_axis or optics.likely_axis(masks.shape, source.option)
            return bool(self._layouts(frames.shape, optics.counted_first(masks.shape, axis)))

        choose_pair(source, camera, fits)
        stored, frames = source.candidates[0].shape, camera.candidates[0].shape
        axis = optics.counting_axis(source, stored, options.masks_axis)
        self.values = optics.fields(source, source.read(), axis, options.phases)
        count, self.shape = len(self.values), self.values.shape[1:]
        self.layout = only_layout(
            self._layouts(frames, self.values.shape),
            f"{camera} is {dimensions(frames)}",
            f"{source} needs {count} images of {dimensions(self.shape)}",
        )
        # A TIFF stack counts its images first even if the masks, from MATLAB, do not.
        like_masks = self.layout.frame == squeezed(stored)
        self._images_last = (axis == "last") == like_masks
        pixels = squeezed(self.shape)
        self.image: Shape | None = (*pixels, 1) if self._images_last and count > 1 else pixels
        self._axes = tuple(range(-len(self.shape), 0))
        self.settings = {"masks": str(source), "masks_axis": axis, "shape": self.shape}
        origin = "mid-image" if self._centred else "at the first pixel (if not, pass --centred)"
        print(f"Masks: {source}, {count} of {dimensions(self.shape)}; zero frequency {origin}.")

    def _layouts(self, shape: Shape, masks: Shape) -> list[Layout]:
        frames = squeezed(masks), squeezed((*masks[1:], masks[0]))
        return layouts(shape, self._frames_axis, lambda layout: layout.frame in frames)

    def operator(self, precision: str) -> Any:
        from ..operators import coded_diffraction

        return coded_diffraction(optics.in_precision(self.values, precision))

    def from_camera(self, frames: np.ndarray) -> np.ndarray:
        if self._images_last:
            frames = np.moveaxis(frames.reshape(len(frames), *self.shape, -1), -1, 1)
        frames = frames.reshape(len(frames), *self.values.shape)
        return np.fft.ifftshift(frames, self._axes) if self._centred else frames

    def to_camera(self, measurements: np.ndarray) -> np.ndarray:
        return np.fft.fftshift(measurements, self._axes) if self._centred else measurements

    def to_image(self, signals: np.ndarray) -> np.ndarray:
        return signals

    def fields(self, signals: np.ndarray) -> np.ndarray:
        return np.fft.fftn(signals[:, None] * self.values, axes=self._axes)


def _warn_of_doubtful_rows(calibration: Source, matrix: np.ndarray) -> None:
    trusted = read_array(calibration.path, "trustworthy").ravel().astype(bool)
    if len(trusted) == len(matrix) and (count := np.count_nonzero(~trusted & matrix.any(axis=1))):
        warnings.warn(
            f"{count} of the {len(matrix)} rows of {calibration} were not trusted when it was "
            "calibrated. They are used, unless --bad-pixels leaves them out",
            stacklevel=1,
        )
