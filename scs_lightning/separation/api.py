"""The short way to a separation."""

from collections.abc import Sequence
from typing import Any

from ..instrument.beam import Beam
from ..methods import Method
from ..noise import Noise
from ..noise.bank import synthesis_progress
from ..representations import Representation
from ..results.result import Result
from .module import SeparationModule
from .training import fit_module


def separate(
    y: Any,
    noise: Noise | None = None,
    *,
    method: Method | None = None,
    representation: Representation | None = None,
    mask: Any = None,
    reference: Any = None,
    initial: Any = None,
    seed: int = 0,
    progress: bool = True,
    repeats: Any = None,
    tracer: Any = None,
    geometry: str = "plane",
    stokes: bool | None = None,
    beam: Beam | None = None,
    mixing: Sequence[float] | None = None,
    **trainer_options: Any,
) -> Result:
    """Find the x̂ whose statistics, once noise is added, match those of y: minimise E‖φ(x̂ + ε) − φ(y)‖².

    Args:
        y: An array or a tensor of any real type: (H, W), (C, H, W), or (H, W, C) with C ≤ 4.
            A complex (H, W) is a polarised map, Q + iU.
        noise: The noise, in the units of y. By default Gaussian noise, estimated from y.
        method: The algorithm; by default `Refined()`.
        representation: The statistics; by default WPH, with open edges if y jumps across its edges.
        mask: True where a pixel is bad. NaN and infinite pixels are bad too.
        reference: The clean image, for the metrics only.
        initial: Where x̂ starts, in place of y.
        seed: The same inputs and seed give the same result.
        progress: Whether to show a progress bar.
        repeats: More exposures. Each is matched to y in shift, gain and offset. Their mean with y is
            separated, and their differences measure its noise.
        tracer: A map in any units that is correlated with the signal, and not with the noise.
        geometry: `plane`; `line` for a series of (T,) or (C, T); `sphere` or `sphere-nested` for a HEALPix
            map of (pixels,) or (C, pixels), in RING or NESTED order. All that goes with y is laid out alike.
        stokes: Whether the channels are Q and U, or I, Q and U. By default only a complex y is.
        beam: The instrument's blur, y = beam ⋆ x + ε. Results and the reference are those of x.
        mixing: The channels are bands that see one signal, each times its number here. x has no channel axis.
            With no noise given, the other components are estimated from the bands.
        trainer_options: For Lightning's Trainer, and `ckpt_path` to resume from a checkpoint.

    Raises:
        InputError: For input that cannot be used, with the cause and the remedy.

    Example:
        >>> result = scs.separate(y, scs.GaussianNoise(sigma=0.5), progress=False)
        >>> result.signal.shape, result.statistics["S11"].shape
        ((48, 48), (5, 4))
    """
    with synthesis_progress(progress):
        others: dict[str, Any] = {
            "repeats": repeats,
            "tracer": tracer,
            "geometry": geometry,
            "stokes": stokes,
            "beam": beam,
            "mixing": mixing,
        }
        module = SeparationModule(y, noise, method, representation, mask, reference, initial, seed, **others)
        fit_module(module, progress, **trainer_options)
    return module.result()
