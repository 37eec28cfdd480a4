"""Fourier ptychography of a measured blood smear, with and without added outliers.

There is no true image, so a tenth of the dark-field frames are held out and predicted.
"""

from pathlib import Path

import jax
import numpy as np

import jaxpr_rkld as pr
from jaxpr_rkld.io import read_array

from . import methods, plots, tables
from .study import Study

CREDIT = "Measured data: Pengming Song and Guoan Zheng, SmartImagingLabUConn/Fourier-Ptychography."
APERTURE, PIXEL_M = 0.1, 1.845e-6
LED_PITCH_MM, LED_DISTANCE_MM, SLIDE_MM = 4.0, 90.88, 1.0
UPSAMPLING = 4
CONDITIONS = {"as measured": 0.0, "10% outliers": 0.1}
# With this operator's preconditioner, amplitude flow with a unit step is Gerchberg-Saxton.
AMPLITUDE_FLOW = "gerchberg-saxton"


def spiral(count: int) -> np.ndarray:
    """The (row, column) of each LED in the order of lighting: a square spiral from the centre."""
    headings = np.array([(0, 1), (1, 0), (0, -1), (-1, 0)])
    legs = np.arange(count)
    moves = np.repeat(headings[legs % 4], legs // 2 + 1, axis=0)
    return np.cumsum([(0, 0), *moves[: count - 1]], axis=0)


def read(path: Path, size: int, count: int) -> tuple[np.ndarray, ...]:
    """The centre of the first `count` frames, the pupil, the shifts, and which frames are dark."""
    amplitudes = np.moveaxis(read_array(path, "imlow_HDR"), -1, 0)[:count]
    wavelength, defocus, *offset = (
        read_array(path, name).item() for name in ("wlength", "z", "yint", "xint")
    )
    positions = LED_PITCH_MM * spiral(len(amplitudes)) + offset
    sines = pr.operators.led_array(positions, LED_DISTANCE_MM, slide_thickness=SLIDE_MM)
    pupil, shifts = pr.operators.microscope(
        sines,
        frame_size=size,
        pixel_size=PIXEL_M,
        wavelength=wavelength,
        numerical_aperture=APERTURE,
        defocus=defocus,
    )
    margin = (amplitudes.shape[1] - size) // 2
    frames = amplitudes[:, margin : margin + size, margin : margin + size].astype(np.float32) ** 2
    # Single precision is far finer than the camera, and halves the work.
    return frames, pupil.astype(np.complex64), shifts, np.hypot(*sines.T) > APERTURE


def run(study: Study) -> None:
    size, count, steps = study.pick((128, 225, 40), (48, 81, 30), (16, 25, 3))
    path = study.measured("microscope") / "bloodsmear_green.mat"
    frames, pupil, shifts, dark = read(path, size, count)
    held_out = dark & (np.arange(len(frames)) % 10 == 3)
    A, unseen = (
        pr.operators.fourier_ptychography(pupil, shifts[chosen], (UPSAMPLING * size,) * 2)
        for chosen in (~held_out, held_out)
    )
    for name in study.compared(AMPLITUDE_FLOW, "rkld-wf"):
        for condition, fraction in CONDITIONS.items():
            y = pr.simulate.outliers(jax.random.key(0), frames[~held_out], fraction)
            x = np.asarray(pr.solve(A, y, methods.build(name), max_steps=steps, tol=1e-4).x)
            predicted = np.asarray(jax.jit(pr.simulate.intensities)(unseen, x))
            pairs = zip(predicted, frames[held_out], strict=True)
            scores = np.array([np.corrcoef(a.ravel(), b.ravel())[0, 1] for a, b in pairs])
            row = tables.Row(name, condition, fraction, *tables.median(scores))
            study.save("microscope", [row])
            images = {"frame": frames[0] ** 0.5, f"{condition}/{name}": np.abs(x)}
            scaled = {key: image / image.mean() for key, image in images.items()}
            study.save_images("microscope", scaled, large=True)


def draw(study: Study) -> None:
    rows, images = study.load("microscope"), study.load_images("microscope", large=True)
    names = [name for name in plots.present(rows) if f"as measured/{name}" in images]
    names.sort(key=lambda name: name != AMPLITUDE_FLOW)
    figure, axes = plots.panels(1 + len(names), 2, size=(3.3, 3.6))
    limits = (0.3, 1.6)
    plots.picture(axes[0], images["frame"], limits, title="the frame lit from the centre")
    axes[1 + len(names)].remove()
    for row, condition in enumerate(CONDITIONS):
        for column, name in enumerate(names, start=1):
            (score,) = tables.select(rows, method=name, panel=condition)
            label = "amplitude flow" if name == AMPLITUDE_FLOW else methods.style(name).label
            title = f"{label}\n{condition}: held-out correlation {score.value:.2f}"
            panel = axes[row * (1 + len(names)) + column]
            plots.picture(panel, images[f"{condition}/{name}"], limits, title=title)
    note = (
        f"{CREDIT} Modulus over its mean, on one grey scale. Outliers (θ = 5 to 10) are simulated."
    )
    plots.save(study, figure, "microscope", "A blood smear by Fourier ptychography", note)
