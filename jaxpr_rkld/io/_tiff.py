"""TIFF images and stacks, with their stored values and the frames first."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from ._channels import RGB, split_channels
from ._entries import ArrayInfo, Contents, Entry, Refusal, describe


def contents(path: Path) -> Contents:
    with _open(path) as tiff:
        len(tiff.pages)  # follows the chain of pages, to find out whether it is cut
        series = tiff.series
        if not series:
            raise EOFError("no image")
        # Frames that were appended one by one each form a series of their own.
        if len({(s.shape, s.dtype, s.keyframe.photometric) for s in series}) == 1:
            return _entries(path, "", series[0], range(len(series)))
        return [
            entry
            for i, one in enumerate(series)
            for entry in _entries(path, f"series{i + 1}", one, range(i, i + 1))
        ]


@contextmanager
def _open(path: Path) -> Iterator[tifffile.TiffFile]:
    """On a cut file, tifffile only logs the damage and goes on with fewer or blank frames."""
    damage: list[str] = []
    thread = threading.get_ident()

    def intercept(record: logging.LogRecord) -> bool:
        if record.thread != thread:
            return True
        message = record.getMessage()
        if record.levelno >= logging.ERROR or "missing" in message or "failed to read" in message:
            damage.append(message.rpartition("> ")[2])
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(intercept)
    try:
        with tifffile.TiffFile(path) as tiff:
            yield tiff
    finally:
        logger.removeFilter(intercept)
    if damage:
        raise ValueError(damage[0])


def _entries(path: Path, name: str, series: tifffile.TiffPageSeries, indices: range) -> Contents:
    stack_shape = (len(indices),) if len(indices) > 1 else ()
    info = describe(name, stack_shape + series.shape, series.dtype)
    load = partial(_load, path, indices, info)
    page = series.keyframe
    if page.photometric == tifffile.PHOTOMETRIC.PALETTE:
        indexed = describe(f"{name}/index".lstrip("/"), info.shape, info.dtype)
        return [Entry(indexed, load, caveat="holds indices into a colour table")]
    if "S" not in series.axes:
        return [Entry(info, load)]
    axis = len(stack_shape) + series.axes.index("S")
    channels = [f"channel{i + 1}" for i in range(info.shape[axis])]
    if page.photometric == tifffile.PHOTOMETRIC.RGB:
        channels[:3] = RGB
    # Older tifffile stores any stack of three or four frames as colour planes.
    whole = describe(f"{name}/all".lstrip("/"), info.shape, info.dtype)
    return [*split_channels(info, load, axis, channels), Entry(whole, load)]


def _load(path: Path, indices: range, info: ArrayInfo) -> np.ndarray:
    with _open(path) as tiff:
        if len(indices) == 1:
            return _decode(path, tiff.series[indices[0]])
        stack = np.empty(info.shape, info.dtype)
        for index in indices:
            stack[index] = _decode(path, tiff.series[index])
        return stack


def _decode(path: Path, series: tifffile.TiffPageSeries) -> np.ndarray:
    page = series.keyframe
    if page.compression in tifffile.TIFF.DECOMPRESSORS:
        try:
            return series.asarray(maxworkers=1)
        except (ImportError, NotImplementedError):
            pass
    elif _pillow_keeps_values(page):
        return _decode_with_pillow(path, series)
    raise Refusal(
        f"its encoding ({page.bitspersample} bits, compression "
        f"{getattr(page.compression, 'name', page.compression)}) needs another decoder; "
        "pip install imagecodecs, or save it uncompressed"
    )


def _pillow_keeps_values(page: tifffile.TiffPage) -> bool:
    if page.compression != tifffile.COMPRESSION.LZW:
        return False
    if page.photometric == tifffile.PHOTOMETRIC.RGB:
        return page.dtype == np.uint8 and page.shape[2:] == (3,)
    return (
        page.photometric == tifffile.PHOTOMETRIC.MINISBLACK
        and page.samplesperpixel == 1
        and page.bitspersample in (1, 8, 16, 32)
        and (
            page.dtype in ("?", "u1", "u2") or (page.dtype == "f4" and page.parent.byteorder == "<")
        )
    )


def _decode_with_pillow(path: Path, series: tifffile.TiffPageSeries) -> np.ndarray:
    """LZW is common from cameras, and tifffile cannot decode it on its own."""
    from PIL.TiffImagePlugin import TiffImageFile

    if series.keyframe.tags.valueof("Orientation", 1) != 1 or series.is_multifile:
        raise Refusal("needs another LZW decoder; pip install imagecodecs, or save it uncompressed")
    frames = np.empty((len(series), *series.keyframe.shape), series.dtype)
    with TiffImageFile(path) as image:
        for frame, page in zip(frames, series, strict=True):
            if page is None or page.dataoffsets[-1] + page.databytecounts[-1] > path.stat().st_size:
                raise EOFError("a frame ends early")
            image.seek(page.index)
            frame[...] = np.asarray(image)
    return frames.reshape(series.shape)
