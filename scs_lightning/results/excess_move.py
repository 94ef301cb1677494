"""Whether a result lies as near to y as the noise allows."""

import torch
from torch import Tensor

from ..noise.sampler import Sampler

_RUN = 64  # pixels that are judged together
_OVERALL, _LOCALLY = 3, 6  # how many times the noise's root mean square a result may move
_ROUNDING, _BEHIND_A_BEAM = 1e-3, 1e-2  # of the image's spread; no beam is undone to the last digit


def excess_move(sampler: Sampler, images: dict[str, Tensor]) -> str | None:
    """Words for the first of `images` that moved from y by far more than the noise can explain."""
    observation = sampler.observation
    good = torch.tensor(True, device=observation.device) if observation.good is None else observation.good
    # The strongest stretch of a draw, since sparse or uneven noise is far above its mean in places.
    noise = _mean_squares((sampler.draw(1, sampler.generator("last check"))[0] - sampler.mean) * good)
    rounding = _ROUNDING if sampler.model.beam is None else _BEHIND_A_BEAM
    overall, locally = (level.sqrt() + rounding for level in (sampler.variance, noise.amax(1)))
    for name, image in images.items():
        residual = observation.pixels - sampler.mean - image
        moves = _mean_squares(residual.where(good, 0))
        in_all, in_a_run = moves.mean(1).sqrt() / overall, moves.amax(1).sqrt() / locally
        ratio = torch.maximum(in_all / _OVERALL, in_a_run / _LOCALLY)
        if not (ratio <= 1).all():
            channel = int(ratio.nan_to_num(torch.inf).argmax())
            size, unit = float(moves[channel].max().sqrt()), observation.scale[channel].item()
            return (
                f"The result moved by far more than the noise can explain: `{name}` is up to "
                f"{size * unit:.3g} from the image, and σ is {sampler.sigma:.3g}. Mask any fill values, add "
                "ImpulseNoise() for hot pixels, and check the noise, the initial image and the optimiser."
            )
    return None


def _mean_squares(field: Tensor) -> Tensor:
    """(C, runs), over consecutive pixels."""
    run = min(_RUN, field[0].numel())
    return torch.nn.functional.avg_pool1d(field.flatten(1).square(), run, ceil_mode=True)
