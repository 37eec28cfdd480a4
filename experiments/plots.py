"""The look that all pictures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from . import methods
from .study import Study
from .tables import Row, select

SUCCESS, ERROR = "share of trials recovered", "mean relative error"
INTERVALS = "Bands are 95% intervals."


def panels(
    columns: int, rows: int = 1, size: tuple[float, float] = (4.6, 3.9)
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(max(size[0] * columns, 6.4), size[1] * rows), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def present(rows: Sequence[Row]) -> list[str]:
    """The methods that `rows` holds, in the order of a legend."""
    return [name for name in methods.names() if select(rows, method=name)]


def curves(axes: Axes, rows: Sequence[Row], panel: str, labels: Any = None, **look: Any) -> None:
    """A line and its band for each method in `panel`.

    `labels` maps methods to other names for the legend, and `look` goes to `Axes.set`.
    """
    for index, name in enumerate(present(rows)):
        if not (points := select(rows, method=name, panel=panel)):
            continue
        x, value, low, high = np.array([row[2:6] for row in points]).T
        style, every = methods.style(name), max(len(x) // 10, 1)
        axes.fill_between(x, low, high, color=style.colour, alpha=0.15, linewidth=0)
        axes.plot(
            x,
            value,
            label=(labels or {}).get(name, style.label),
            color=style.colour,
            linestyle=style.line,
            linewidth=1.4,
            marker=style.marker,
            markersize=8 if style.marker == "*" else 5,
            markevery=(index % every, every),
        )
    axes.set(**look)
    axes.title.set_fontsize(10)
    axes.grid(alpha=0.25)
    if look.get("ylabel") == SUCCESS:
        axes.set_ylim(-0.03, 1.03)
    if axes.get_xscale() == "linear" and all(row.x % 1 == 0 for row in select(rows, panel=panel)):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def heat(
    axes: Axes, shares: np.ndarray, columns: Sequence[str], rows: Sequence[str], **look: Any
) -> None:
    """A grid of shares from 0 to 1, each written in its cell as a percentage."""
    axes.imshow(shares, cmap="cividis", vmin=0, vmax=1, aspect="auto")
    for (row, column), value in np.ndenumerate(shares):
        colour = "black" if value > 0.55 else "white"
        axes.text(column, row, f"{100 * value:.0f}", ha="center", va="center", c=colour, size=9)
    axes.set_xticks(range(len(columns)), columns)
    axes.set_yticks(range(len(rows)), rows)
    axes.set(**look)
    axes.title.set_fontsize(10)


def picture(axes: Axes, image: np.ndarray, limits: tuple[float, float], **look: Any) -> None:
    axes.imshow(image, cmap="gray", vmin=limits[0], vmax=limits[1])
    axes.set(xticks=[], yticks=[], **look)
    axes.title.set_fontsize(9)


def save(study: Study, figure: Figure, name: str, title: str, note: str, dpi: int = 110) -> None:
    """Add the title, one legend for all panels and a note on the data, and write a PNG."""
    if study.size != "full":
        title += f" ({study.size} run)"
    figure.suptitle(title, fontsize=12)
    lines = {
        label: line
        for axes in figure.axes
        for line, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    # The note and the legend hang below the panels; the file grows to hold them.
    width, height = figure.get_size_inches()
    below = 0.0
    if lines:
        columns = min(len(lines), int(width / 1.8))
        figure.legend(
            lines.values(),
            lines,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=columns,
            frameon=False,
            fontsize=9,
        )
        below = 0.2 * np.ceil(len(lines) / columns) + 0.15
    figure.text(0.5, -(below + 0.05) / height, note, ha="center", va="top", size=8, wrap=True)
    study.output.mkdir(parents=True, exist_ok=True)
    figure.savefig(study.output / f"{name}.png", dpi=dpi, bbox_inches="tight")
