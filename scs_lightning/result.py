"""What a separation gives back."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Result:
    """Images are of the input's kind, layout and units, as unclipped floats, with NaN at bad pixels.

    Attributes:
        signal: x̂, the image whose statistics estimate those of the clean signal.
        denoised: The best picture, pixel by pixel. For the paper's methods it is `signal`.
        statistics: φ(x̂), by class.
        statistics_error: One standard error for each coefficient.
        sigma: The noise's standard deviation, given or estimated; over several channels, its RMS.
        observed: y.
        reference: The clean image, if one was given.
        metrics: With a reference, `psnr_noisy`, `psnr_signal`, `psnr_denoised`, and the errors of
            `signal` (`error_S11`, …) and of y (`error_S11_noisy`, …).
        history: What was logged at each step.
    """

    signal: Any
    denoised: Any
    statistics: dict[str, Any]
    statistics_error: dict[str, Any]
    sigma: float
    observed: Any
    reference: Any
    metrics: dict[str, float]
    history: list[dict[str, float]]

    def __repr__(self) -> str:
        scores = "".join(f", {name}={value:.2f}" for name, value in self.metrics.items() if "psnr" in name)
        shape, classes = tuple(self.signal.shape), list(self.statistics)
        return f"Result(shape={shape}, sigma={self.sigma:.4g}, statistics={classes}{scores})"

    def plot(self) -> "Figure":
        """The images, the statistics with their error bars, and the loss."""
        from .plotting import plot_result

        return plot_result(self)
