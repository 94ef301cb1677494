"""The noise of a JPEG: the camera's, as far as it came through, plus the quantisation's."""

from dataclasses import replace

import numpy as np

from .compression import Compression, find_compression
from .estimator import estimators_of
from .evidence import Evidence
from .hypothesis import Hypothesis
from .spectrum import Verdict


def compression_of(evidence: Evidence) -> Compression | None:
    if not (evidence.observation.geometry.has_rows and evidence.steps.all()):
        return None
    to_grey_levels = (evidence.scale / evidence.grey_level)[:, None, None].astype(np.float32)
    return find_compression(evidence.image * to_grey_levels)


def read_jpeg(
    evidence: Evidence, clipped: np.ndarray | None, compression: Compression, is_correlated: bool
) -> Hypothesis:
    """Its sources are the brightness and the two colour differences that the file was coded in."""
    # As elsewhere, a source is in units of the channels' mean spread.
    unit = evidence.grey_level / evidence.scale.mean()
    mixing = np.linalg.inv(compression.to_planes) * (evidence.scale.mean() / evidence.scale)[:, None]
    estimators = estimators_of(evidence, clipped, mixing)
    first, shape = estimators[0], evidence.observation.shape[1:]
    spectrum = first.spectrum
    is_seen = spectrum.is_measurable and (first.verdict is not Verdict.UNCLEAR or spectrum.levels_off)
    share = 1 if is_correlated else first.spectrum.noise_share * is_seen
    sources = []
    for plane, estimator in enumerate(estimators):
        camera = estimator.correlated(with_levels=share > 0, with_bars=is_correlated, share=share)
        source = camera.with_even_noise(compression.power(plane, shape) * unit**2, estimator.brightness)
        sources.append(replace(source, traits=(*source.traits, "compressed")))
    return Hypothesis(sources, mixing if len(mixing) > 1 else None)
