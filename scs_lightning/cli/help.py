"""One screen of help for each command. Nothing here imports torch, so it appears at once."""

from .shipped import shipped_configs

JOBS = {
    "fit": "denoise one image or a folder, and recover the signal's statistics",
    "statistics": "the statistics of each image as it is, with no separation",
    "train": "train one network on a set of noisy images",
    "predict": "the denoised pictures alone, fast with a trained network",
    "compare": "set finished runs side by side on a page",
}
EXAMPLES = {
    "fit": [
        "scs fit --data.input map.fits --output run",
        "scs fit --config photos --data.input photos --model.noise.sigma 25 --output run",
    ],
    "statistics": ["scs statistics --data.input sims --output out"],
    "train": ["scs train --data.input photos --output net"],
    "predict": ["scs predict --data.input photos --denoiser net --output quick"],
    "compare": ["scs compare run quick --output page.html"],
}

_ALL, _DENOISING = "fit statistics train predict", "fit train predict"
# Under each heading: an option, the commands that show it, and what it does.
_OPTIONS = {
    "input and output": [
        ("--data.input PATH", _ALL, "an image, a HEALPix sky or a series, or a folder of them"),
        ("--output FOLDER", _ALL, "where results go; the same command again finishes a stopped run"),
        ("--overwrite", _ALL, "start afresh there"),
        ("--config NAME_OR_FILE", _DENOISING, "options from YAML, or ours: {configs}"),
        ("--denoiser FOLDER", "predict", "a network from `scs train`; without it, the built-in restorer"),
        ("--data.clean true", "train", "the inputs are simulations without the noise"),
        ("--data.mask FILE", _ALL, "not zero where pixels are bad; --data.invert_mask true turns it"),
        ("--data.select NAME", _ALL, "an extension, a column or a page; `all` takes each plane of a stack"),
        ("--data.geometry KIND", "fit statistics", "of a NumPy file: plane, line, sphere or sphere-nested"),
        ("--data.limit N", _ALL, "only the first N files"),
    ],
    "the noise, which is estimated unless you give it": [
        ("--model.noise.sigma X", _DENOISING, "its standard deviation in the file's units, or a map's file"),
        ("--model.noise.color auto", _DENOISING, "it is correlated: estimate its spectrum"),
        ("--model.noise.spectrum FILE", "fit", "its power spectrum, or C_l"),
        (
            "--model.noise CLASS",
            _DENOISING,
            "PoissonNoise, NoiseBank, ImpulseNoise, PeriodicNoise and others",
        ),
        ("--data.repeats PATH", "fit predict", "another exposure, which measures it"),
    ],
    "the instrument": [
        ("--model.beam.fwhm X", "fit predict", "undo a Gaussian blur, in pixels; or --model.beam.arcmin"),
        ("--model.mixing '[1, 2]'", "fit", "the channels are bands that see one signal, times these"),
    ],
    "the statistics": [
        (
            "--model.representation CLASS",
            "fit statistics",
            "WPH, which is the default, or ScatteringCovariance",
        ),
        ("--model.representation.scales J", "fit statistics", "how many octaves; by default as many as fit"),
        (
            "--model.representation.periodic BOOL",
            "fit statistics",
            "whether images wrap around; by default each decides",
        ),
        ("--model.representation.cross true", "statistics", "also those between channels"),
    ],
    "scores and further outputs": [
        ("--data.reference PATH", _DENOISING, "the clean images, to score against"),
        ("--data.add_noise true", _DENOISING, "the inputs are clean: add the noise, and score"),
        ("--baseline bm3d", "fit predict", "also run and score BM3D"),
        ("--residual", "fit predict", "also save what was taken away"),
        ("--samples N", "fit", "also save N plausible signals, and each pixel's error"),
    ],
    "the machine": [
        ("--trainer.max_time 00:00:30:00", "train", "days, hours, minutes and seconds to train for"),
        ("--trainer.devices N", _ALL, "share the work among N GPUs, or N processes"),
        ("--trainer.logger WandbLogger", _DENOISING, "log to Weights & Biases"),
    ],
}


def everyday_options(command: str = "fit") -> list[str]:
    """Without their dashes."""
    rows = (row for section in _OPTIONS.values() for row in section)
    return [usage.split()[0][2:] for usage, commands, _ in rows if command in commands.split()]


def short_help(command: str) -> str:
    configs = ", ".join(name for name in shipped_configs() if "/" not in name)
    lines = [f"usage: scs {command} --data.input PATH --output FOLDER [options]", ""]
    lines += [
        f"{JOBS[command][0].upper()}{JOBS[command][1:]}.",
        "",
        *(f"  {each}" for each in EXAMPLES[command]),
    ]
    for heading, section in _OPTIONS.items():
        rows = [(usage, meaning) for usage, commands, meaning in section if command in commands.split()]
        width = max((len(usage) for usage, _ in rows), default=0)
        lines += ["", f"{heading}:"] * bool(rows)
        lines += [f"  {usage:{width}}  {meaning.format(configs=configs)}" for usage, meaning in rows]
    lines += ["", "--help-all lists every option, and --print_config shows their values as YAML."]
    part = "representation.help WPH" if command == "statistics" else "noise.help NoiseBank"
    return "\n".join([*lines, f"--model.{part} lists the arguments of that class."])
