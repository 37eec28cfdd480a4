"""Images seen through a scattering medium: Metzler et al.'s measured set, or a simulated one."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxpr_rkld.io import ReadError, read_array

_WORST_RESIDUAL = 0.4  # rows of the transmission matrix that were calibrated worse are dropped
_SNR_DB, _MEAN_COUNT = 22, 32


class Medium(NamedTuple):
    matrix: np.ndarray  # (detectors, pixels)
    frames: np.ndarray  # (images, detectors)
    images: np.ndarray  # (images, pixels), each flattened column by column

    def unflatten(self, flat: np.ndarray) -> np.ndarray:
        side = math.isqrt(self.matrix.shape[1])
        return flat.reshape(*flat.shape[:-1], side, side).swapaxes(-1, -2)


def read_metzler(folder: Path) -> Medium:
    """One modulator's files. Given a folder above them, it takes the paper's 16 x 16 set."""
    places = (folder, folder / "AmpSLM_16x16", folder / "Coherent_Data" / "AmpSLM_16x16")
    home = next((place for place in places if (place / "A_prVAMP.mat").is_file()), None)
    if home is None:
        raise ReadError(
            f"{folder} holds no A_prVAMP.mat. Pass Coherent_Data, or one modulator's folder in it"
        )
    matrix = read_array(home / "A_prVAMP.mat", "A")
    residuals = read_array(home / "A_prVAMP.mat", "residual_vector").ravel()
    frames = read_array(home / "YH_squared_test.mat", "YH_squared_test")
    images = read_array(home / "XH_test.mat", "XH_test") / 255
    detectors, pixels = matrix.shape
    if (residuals.size, frames.shape, images.shape[1]) != (
        detectors,
        (len(images), detectors),
        pixels,
    ):
        raise ReadError(
            f"{home}: A is {matrix.shape}, which does not fit residual_vector {residuals.shape}, "
            f"YH_squared_test {frames.shape} and XH_test {images.shape}. Take all from one set"
        )
    good = residuals < _WORST_RESIDUAL
    return Medium(matrix[good], frames[:, good], images)


def simulate(side: int, detectors: int) -> Medium:
    """A Gaussian medium and five test cards, on an 8-bit camera with 22 dB of noise.

    The decibels are of the usual power ratio. The paper's own definition would ask for less
    noise than rounding to 8 bits adds.
    """
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((detectors, 2 * side**2), np.float32).view(np.complex64)
    images = _test_cards(side).swapaxes(1, 2).reshape(-1, side**2).astype(np.float32)
    clean = np.abs(images @ matrix.T) ** 2
    clean *= _MEAN_COUNT / clean.mean(axis=1, keepdims=True)
    noise = clean.std(axis=1, keepdims=True) * 10 ** (-_SNR_DB / 20)
    counts = np.rint(clean + noise * rng.standard_normal(clean.shape))
    return Medium(matrix, np.clip(counts, 0, 255).astype(np.uint8), images)


def _test_cards(side: int) -> np.ndarray:
    down, across = (np.indices((side, side)) + 0.5) / side * 2 - 1
    radius = np.hypot(down, across)
    stem = (abs(across + 0.4) < 0.2) & (abs(down) < 0.8)
    arms = (abs(across) < 0.6) & ((abs(down + 0.6) < 0.2) | (abs(down - 0.1) < 0.15))
    return np.array(
        [
            stem | arms,
            abs(radius - 0.6) < 0.22,
            abs(abs(down) - abs(across)) < 0.2,
            (np.floor(2 * down) + np.floor(2 * across)) % 2,
            np.clip(1.2 - radius, 0, 1),
        ],
        float,
    )
