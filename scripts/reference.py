"""Write docs/reference.md from the docstrings of the public names."""

import inspect
import re
import textwrap
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import scs_lightning as scs

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
_TOPICS = {
    "Separating": "separate denoise Result SeparationModule Beam",
    "Noises": "GaussianNoise PoissonNoise ImpulseNoise PeriodicNoise NoiseBank CrossesNoise NoiseSum Noise",
    "Statistics": "WPH ScatteringCovariance ConvNet PowerSpectrum Square Linear Representation "
    "StatisticsLoss synthesise",
    "Methods": "Refined Vanilla Diffusive Perturbative BiasCorrected Method",
    "Networks": "train TrainedDenoiser",
    "Errors": "InputError InputWarning",
}
_MEMBERS = {
    "Result": "residual components measure samples pixel_error covariance table plot",
    "SeparationModule": "result score",
    "Noise": "sample",
    "Representation": "forward statistics table",
    "StatisticsLoss": "forward",
    "TrainedDenoiser": "save",
}
_SECTION = re.compile(r"^(Args|Attributes|Raises|Returns|Example):\n((?:(?:    .*)?(?:\n|$))+)", re.MULTILINE)
_INTRODUCTION = """# Reference

The public names of `import scs_lightning as scs`.
`python -m scripts.reference` makes this page from their docstrings.
In the examples, `x` is a clean 48×48 field, and `y` is `x` with white noise of σ = 0.5."""


def page() -> str:
    topics = {topic: names.split() for topic, names in _TOPICS.items()}
    for module in ("metrics", "minimisers"):
        topics[module.capitalize()] = [f"{module}.{name}" for name in getattr(scs, module).__all__]
    links = {
        topic: ", ".join(f"[`{name}`](#{name.lower().replace('.', '')})" for name in names)
        for topic, names in topics.items()
    }
    parts = [_INTRODUCTION, "\n".join(f"- **{topic}:** {each}" for topic, each in links.items())]
    for topic, names in topics.items():
        parts += [f"## {topic}", *(part for name in names for part in _entry(name))]
    return "\n\n".join(parts) + "\n"


def _entry(name: str) -> Iterator[str]:
    module, _, own = name.rpartition(".")
    thing = getattr(getattr(scs, module) if module else scs, own)
    yield f"### {name}"
    if name not in ("Result", "Method", "Noise", "Representation", "InputError", "InputWarning"):
        call = textwrap.fill(name + _signature(thing), 100, subsequent_indent="    ")
        yield f"```text\n{call}\n```"
    yield _markdown(thing)
    for member in _MEMBERS.get(name, "").split():
        value = inspect.getattr_static(thing, member)
        arguments = "" if isinstance(value, property | cached_property) else _signature(value)
        yield f"#### `{name}.{member}{arguments}`"
        yield _markdown(value)


def _signature(thing: Any) -> str:
    signature = inspect.signature(thing.__init__ if inspect.isclass(thing) else thing)
    kept = [
        each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"
    ]
    return str(inspect.Signature(kept))


def _markdown(thing: Any) -> str:
    def section(found: re.Match[str]) -> str:
        body = inspect.cleandoc("\n" + found[2])
        if found[1] == "Example":
            return f"```pycon\n{body}\n```\n\n"
        items = re.sub(r"^(\w+):", r"- `\1`:", re.sub(r"\n +", " ", body), flags=re.MULTILINE)
        return f"{found[1].replace('Args', 'Arguments')}:\n\n{items}\n\n"

    return _SECTION.sub(section, inspect.getdoc(thing) or "").strip()


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
