"""What the user hears of a fitted noise: the impulses that were replaced, and what is left in doubt."""

from collections.abc import Iterator

from .gaussian_model import Doubt
from .impulse import ImpulsePart
from .observation_model import ObservationModel
from .sampler import Sampler

_MOST_REPLACED = 0.15  # of the values: beyond it, the coverage was measured to fall
IF_CORRELATED = 'give color="auto" (--model.noise.color auto), a bank of samples or repeats.'
_WIDENED = "so only noise of σ = {sigma:.3g} is taken away, and the error bars are widened."
_DOUBTS = {
    Doubt.SPECTRUM: f"The image cannot tell faint texture from correlated noise: {_WIDENED} "
    f"If you know that the noise is correlated, {IF_CORRELATED}",
    Doubt.TEXTURE: f"Fine detail of the signal's own hides the noise: {_WIDENED} "
    "Give the noise's sigma if you know it, or repeats.",
    Doubt.LEVELS: f"Parts of the image have white detail that may be texture, or more noise: {_WIDENED} "
    "If the noise is uneven, give a map of its sigma, or PoissonNoise if it is that of counts.",
    Doubt.STRIPES: "The image cannot tell its own lines from stripes of noise: so they stay, and the error "
    f"bars are widened. If they are the detector's, {IF_CORRELATED}",
    Doubt.SHARED: f"The exposures share fine detail that may be the scene or a fixed pattern: {_WIDENED} "
    "If it is a pattern, give their mean alone.",
    Doubt.DRAWING: "No noise was found: the image is made of flat shades, as text and drawings "
    "are, so it comes back as it was. If it does have noise, give its sigma.",
    Doubt.FEW_BANDS: "The bands are too few to tell the other components from their own noise: some of "
    "those may stay in the signal, beyond the widened error bars. Add a band, or give the noise.",
    Doubt.GAPS: "Too few good pixels adjoin to show all of the noise: it is taken as white and even, with "
    "σ = {sigma:.3g}, and the error bars are widened. Give its sigma, spectrum or a bank if you have them.",
}


def of_the_doubt(sampler: Sampler, of_the_level: str | None = None) -> str | None:
    local = sampler.gaussian
    doubt = None if local is None else local.model.doubt
    if doubt is Doubt.TEXTURE and of_the_level:
        return None  # that next to no noise was found says more
    return _DOUBTS[doubt].format(sigma=sampler.sigma) if doubt in _DOUBTS else None


def of_impulses(model: ObservationModel) -> Iterator[str]:
    impulses = [part for part in model.taken_out.values() if isinstance(part, ImpulsePart)]
    if count := sum(part.count for part in impulses if part.needs_evidence):
        yield (
            f"Impulses were found: {count} value{'s are' if count > 1 else ' is'} replaced. "
            'If they are the signal\'s, give the noise, or color="white" (--model.noise.color white).'
        )
    if model.replaced is not None and (share := model.replaced.mean()) > _MOST_REPLACED:
        yield f"Many values are impulses: with {share:.0%} of them replaced, the error bars may be too small."
    if model.may_keep_impulses:
        yield (
            "Some sharp features may be impulses: they are kept, since they may be the signal's. If they are "
            "hot pixels, cosmic rays or clicks, give ImpulseNoise() (--model.noise ImpulseNoise)."
        )
