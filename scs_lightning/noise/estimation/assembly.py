"""From the sources of a hypothesis, on the observation's own scale, to a model in the user's units."""

import numpy as np

from ..gaussian_model import GaussianModel
from .evidence import Evidence
from .hypothesis import Hypothesis
from .source import STRIPES, Source


def assemble(evidence: Evidence, hypothesis: Hypothesis) -> GaussianModel:
    """For all channels, the constant ones too."""
    observation, channels, mixing = evidence.observation, evidence.channels, hypothesis.mixing
    count, offset, scale = observation.shape[0], observation.offset.ravel(), observation.scale.ravel()
    by_channel = dict(zip(channels, hypothesis.sources, strict=True))
    silent = hypothesis.sources[0] if observation.has_equal_channels else Source(np.zeros((1, 1)))
    every = [by_channel.get(channel, silent) for channel in range(count)]
    if mixing is not None:
        # The sources follow the mean of all channels, the constant ones too.
        unit, whole = scale[channels].sum() / count, np.eye(count)
        whole[np.ix_(channels, channels)] = mixing * scale[channels, None] / unit
        mixing, offset, scale = whole, np.full(count, offset.mean()), np.full(count, unit)
    units = zip(every, offset, scale, strict=True)
    responses = tuple(source.response and source.response.in_units(*own) for source, *own in units)
    levels = [np.sqrt(s.variance) * (1 if s.response else unit) for s, unit in zip(every, scale, strict=True)]
    powers = [np.ones((1, 1), np.float32) if source.power is None else source.power for source in every]
    power = np.stack(np.broadcast_arrays(*powers)).astype(np.float32, copy=False)
    return GaussianModel(
        level=np.stack(np.broadcast_arrays(*levels)),
        power=power if power[0].size > 1 else None,
        mixing=mixing,
        responses=responses if any(responses) else (),
        alternative=None if hypothesis.alternative is None else assemble(evidence, hypothesis.alternative),
        traits=_traits(every),
        doubt=hypothesis.doubt,
    )


def _traits(sources: list[Source]) -> tuple[str, ...]:
    found = {trait for source in sources for trait in source.traits}
    others = (words for words in (*STRIPES, "compressed") if words in found)
    return "correlated" if "correlated" in found else "white", *others
