"""What every figure shares: its formats, its colours and its frame."""

from typing import Any

from ..core.errors import InputError, import_extra
from ..core.paths import PathLike
from .files import as_path
from .outputs import check_output, replacing

_FORMATS = ("png", "svg", "pdf")

#: Okabe and Ito's, which the colour-blind can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def check_plot(path: PathLike) -> str:
    """Fail now if the plot could not be written later. Return its format."""
    kind = as_path(path).suffix.lower().removeprefix(".")
    if kind not in _FORMATS:
        raise InputError(f"{path}: a plot's name must end in .png, .svg or .pdf")
    import_extra("matplotlib", "plot")
    check_output(path)
    return kind


def new_figure(width: float, height: float) -> Any:
    return import_extra("matplotlib.figure", "plot").Figure((width, height), layout="constrained")


def save_figure(figure: Any, path: PathLike) -> None:
    for axes in figure.axes:
        if not axes.images:  # A heat map keeps its frame.
            axes.spines[["top", "right"]].set_visible(False)
    with replacing(path) as file:
        figure.savefig(file, format=check_plot(path), dpi=300)
