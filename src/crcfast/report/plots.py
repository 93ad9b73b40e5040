"""The pieces that figures are made of."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..helpers.arrays import Floats
from ..helpers.atomic import PathLike, write_atomically
from ..helpers.errors import CrcError
from ..helpers.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg")
CONTOUR_MASSES = (0.95, 0.9, 0.75, 0.5, 0.25)  # past 95%, a sieve's ripples would show
CONTOUR_REACH = 3.7  # standard deviations; enough for the outermost contour
SIZE = (6.4, 4.2)  # inches


def literal(text: object) -> str:
    """Matplotlib reads $...$ as mathematics, and hides legend labels that start with an underscore."""
    text = str(text).replace("$", r"\$")
    return " " * text.startswith("_") + text


def grid_of_axes(rows: int, columns: int, size: tuple[float, float], **shared: bool | str) -> NDArray[Any]:
    pyplot = require("matplotlib.pyplot", "Plotting")
    return pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False, **shared)[1]


def axes_or_new(ax: "Axes | None", size: tuple[float, float] = SIZE) -> "Axes":
    return grid_of_axes(1, 1, size)[0, 0] if ax is None else ax


def caption(ax: "Axes", text: str) -> None:
    ax.set_title(literal(text), loc="left", fontsize="small", color="0.4")


def finish(ax: "Axes", xlabel: str, ylabel: str) -> "Axes":
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small")
    return ax


def figure_format(path: PathLike) -> str:
    if (suffix := Path(path).suffix.lower()) not in FIGURE_SUFFIXES:
        raise CrcError(
            f"Cannot tell a figure format from {path}. End the name with one of {', '.join(FIGURE_SUFFIXES)}."
        )
    return suffix[1:]


def save_figure(axes: "Axes | NDArray[Any]", path: PathLike) -> None:
    content, figure = io.BytesIO(), np.ravel(np.array(axes, object))[0].figure
    figure.savefig(content, format=figure_format(path), dpi=150)
    require("matplotlib.pyplot", "Plotting").close(figure)
    write_atomically(path, content.getvalue())


def draw_curve(
    ax: "Axes", b: Floats, curve: Floats, band: Floats | None, label: str | None, band_label: str | None = None
) -> None:
    (line,) = ax.plot(b, curve, label=label and literal(label))
    if band is not None:
        ax.fill_between(b, band[0], band[1], color=line.get_color(), alpha=0.2, lw=0, label=band_label)


def draw_contours(ax: "Axes", pdf: Callable[[Floats], Floats], center: Floats, sd: Floats) -> None:
    """Each contour is labelled with the share of the mass inside it."""
    x, y = np.meshgrid(*(center[:, None] + sd[:, None] * np.linspace(-CONTOUR_REACH, CONTOUR_REACH, 121)))
    heights = pdf(np.stack([x, y], axis=-1))
    ordered = np.sort(heights, axis=None)[::-1]
    labels = dict(
        zip(np.interp(CONTOUR_MASSES, ordered.cumsum() / ordered.sum(), ordered), CONTOUR_MASSES, strict=True)
    )
    ax.contourf(x, y, heights, [*labels, 1.001 * ordered[0]], cmap="Blues", alpha=0.7)
    lines = ax.contour(x, y, heights, list(labels), colors="0.25", linewidths=0.7)
    ax.clabel(lines, fmt={height: f"{mass:.0%}" for height, mass in labels.items()}, fontsize="small")
