"""The numbers behind the pictures, each with a 95% interval, and the files that keep them."""

import csv
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

_Z = 1.96


class Estimate(NamedTuple):
    value: float
    low: float
    high: float
    trials: int


class Row(NamedTuple):
    method: str
    panel: str
    x: float
    value: float
    low: float
    high: float
    trials: int


def share(successes: np.ndarray) -> Estimate:
    """The share of trials that succeeded, with Wilson's interval, which holds at 0 and 1."""
    count, p = successes.size, float(np.mean(successes))
    centre = (p * count + _Z**2 / 2) / (count + _Z**2)
    half = _Z * np.sqrt(p * (1 - p) * count + _Z**2 / 4) / (count + _Z**2)
    return Estimate(p, min(max(centre - half, 0), p), max(min(centre + half, 1), p), count)


def mean(values: np.ndarray) -> Estimate:
    return _bootstrap(np.mean, values)


def median(values: np.ndarray) -> Estimate:
    return _bootstrap(np.median, values)


def _bootstrap(statistic: Callable[..., Any], values: np.ndarray) -> Estimate:
    # One failed trial can dominate a mean error, so a normal interval would reach below 0.
    values = np.ravel(values).astype(float)
    resamples = np.random.default_rng(0).choice(values, (1000, values.size))
    low, high = np.quantile(statistic(resamples, axis=1), [0.025, 0.975])
    return Estimate(float(statistic(values)), low, high, values.size)


def curve(
    method: str,
    panel: str,
    xs: Iterable[Any],
    trials: Iterable[np.ndarray],
    estimate: Callable[[np.ndarray], Estimate],
) -> list[Row]:
    """A row for each x, from that point's trials."""
    points = zip(xs, trials, strict=True)
    return [Row(method, panel, float(x), *estimate(values)) for x, values in points]


def select(rows: Iterable[Row], **wanted: Any) -> list[Row]:
    return [row for row in rows if all(getattr(row, k) == v for k, v in wanted.items())]


def read(path: Path) -> list[Row]:
    with path.open(newline="") as file:
        _, *lines = csv.reader(file)
    return [
        Row(method, panel, float(x), float(value), float(low), float(high), int(trials))
        for method, panel, x, value, low, high, trials in lines
    ]


def update(path: Path, rows: Iterable[Row]) -> None:
    """Replace the curves that `rows` holds, and keep those of other methods and panels."""
    rows = list(rows)
    replaced = {(row.method, row.panel) for row in rows}
    old = read(path) if path.exists() else []
    rows += [row for row in old if (row.method, row.panel) not in replaced]
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(Row._fields)
        for row in sorted(rows, key=lambda row: (row.method, row.panel, row.x)):
            writer.writerow([row.method, row.panel, *(f"{n:.6g}" for n in row[2:6]), row.trials])


def read_images(path: Path) -> dict[str, np.ndarray]:
    with np.load(path) as archive:
        return {name: archive[name].astype(float) for name in archive.files}


def update_images(path: Path, images: Mapping[str, Any]) -> None:
    merged = (read_images(path) if path.exists() else {}) | dict(images)
    compact: dict[str, Any] = {name: np.asarray(merged[name], np.float16) for name in merged}
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez_compressed(path, **compact)
