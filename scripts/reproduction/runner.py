"""Run what is not yet stored, and draw each figure as soon as it can be."""

import sys
from pathlib import Path

from tqdm import tqdm

from scs_lightning import InputError

from .chart import Chart
from .store import Store


def reproduce(charts: dict[str, Chart], output: Path) -> None:
    store = Store(output / "trials")
    needed = {store.path(trial): trial for chart in charts.values() for trial in chart.trials()}
    missing = [trial for trial in needed.values() if trial not in store]
    for trial in missing:
        trial.check()
    try:
        store.folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write to {output}: {error.strerror}. Choose another --output.") from error
    print(f"{len(needed)} trials: {len(needed) - len(missing)} stored, {len(missing)} to run.", flush=True)
    # Trials take from milliseconds to minutes, so the time left comes from the mean of them all.
    with tqdm(total=len(missing), unit="trial", smoothing=0, disable=not missing) as bar:
        for name, chart in charts.items():
            bar.set_description(name)
            for trial in chart.trials():
                if trial not in store:
                    store[trial] = trial.run()
                    bar.update()
            chart.save(store, output / name)
            bar.write(f"Drew {output / name}.png")
            sys.stdout.flush()
