"""The one figure style. matplotlib loads on first use, and pyplot's global state never does."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which stays distinct under colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
GREY = "#999999"


@contextmanager
def figure(path: Path, title: str, x_label: str, y_label: str) -> Iterator["Axes"]:
    """Axes to draw on, saved as a PNG when the block ends. Labelled series get a legend."""
    from matplotlib.figure import Figure
    from matplotlib.rcsetup import cycler
    from matplotlib.style import context

    style = {
        "axes.prop_cycle": cycler(color=COLOURS),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.axisbelow": True,
        "grid.color": "#e8e8e8",
        "legend.frameon": False,
        "text.parse_math": False,  # a $ in a sample's name is text
    }
    with context(["default", style]):
        canvas = Figure(figsize=(6, 4.2), dpi=130, layout="constrained")
        axes = canvas.subplots()
        axes.set(title=title, xlabel=x_label, ylabel=y_label)
        yield axes
        if axes.get_legend_handles_labels()[0]:
            axes.legend()
        canvas.savefig(path, format="png", metadata={"Software": None})


def draw_diagonal(axes: "Axes") -> None:
    """The line y = x, on which a perfect estimate lies."""
    low, high = axes.get_xlim()
    axes.plot((low, high), (low, high), color=GREY, linewidth=1, linestyle="--", zorder=1)
