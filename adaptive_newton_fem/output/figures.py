"""The Matplotlib figure that every `plot_` function returns. Import this late: it is slow."""

import io

from matplotlib.figure import Figure

# Notebooks show a picture pixel for pixel, so one for print would be too large there.
_NOTEBOOK_DPI = 100


class ShowableFigure(Figure):
    """A figure that a notebook displays and a script can `show`, with no pyplot state till then."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=_NOTEBOOK_DPI)
        return picture.getvalue()

    def show(self, warn: bool = True) -> None:
        """Open a window with the figure, and wait until it is closed."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()
