"""The noise of a JPEG: the camera's, as far as it came through, plus the quantisation's."""

from dataclasses import replace

import numpy as np

from .compression import Compression, find_compression
from .estimator import estimators_of
from .evidence import Evidence
from .hypothesis import Hypothesis
from .spectrum import Verdict

# Both in steps of the quantisation, and set on compressed cameras and clean photographs.
_BENT = 0.8  # weaker coefficients are as much the quantisation's as the camera's
_FAINT = 1.5, 4.0  # the flattest patches' power at 0.1 cycles per pixel, as they go from flat to textured


def compression_of(evidence: Evidence) -> Compression | None:
    if not (evidence.observation.geometry.has_rows and evidence.steps.all()):
        return None
    return find_compression(
        evidence.image * (evidence.scale / evidence.grey_level)[:, None, None].astype(np.float32)
    )


def read_jpeg(
    evidence: Evidence, clipped: np.ndarray | None, compression: Compression, is_correlated: bool
) -> Hypothesis:
    """In flat patches, what is weaker than a step counts as noise whatever it looks like.

    Quantisation turns faint noise into a few waves in each block, and those would pass for edges.
    """
    # As elsewhere, a source is in units of the channels' mean spread.
    unit = evidence.grey_level / evidence.scale.mean()
    mixing = np.linalg.inv(compression.to_planes) * (evidence.scale.mean() / evidence.scale)[:, None]
    estimators = estimators_of(evidence, clipped, mixing)
    first, shape = estimators[0], evidence.observation.shape[1:]
    is_seen = first.spectrum.is_measurable and (
        first.verdict is not Verdict.UNCLEAR or first.spectrum.levels_off
    )
    share = 1 if is_correlated else first.spectrum.noise_share * is_seen
    step = compression.step * unit
    faintness = first.spectrum.band(0.06, 0.13) / step**2 if first.has_spectrum else np.inf
    sure, sources = float(np.interp(faintness, _FAINT, (1, 0))) * (_BENT * step) ** 2, []
    for plane, estimator in enumerate(estimators):
        camera = estimator.correlated(with_levels=share > 0, with_bars=is_correlated, share=share, sure=sure)
        source = camera.with_even_noise(compression.power(plane, shape) * unit**2, estimator.brightness)
        sources.append(replace(source, traits=(*source.traits, "compressed")))
    return Hypothesis(sources, mixing if len(mixing) > 1 else None)
