"""The real W&B client, offline. Its run file is read back as `wandb sync` would read it."""

import json
from fnmatch import fnmatch
from types import SimpleNamespace

import pytest
import wandb
from batch.jobs import fit, make_set, read_rows
from reporting.offline_run import WANDB, history, jobs_of, logged_run, read_run

from scs_lightning.reporting import tracking

pytestmark = pytest.mark.slow


@pytest.fixture
def run(tmp_path_factory):
    return logged_run(tmp_path_factory.getbasetemp())


@pytest.fixture
def jobs(run):
    return jobs_of(run)


def test_a_resumed_job_continues_the_one_run_which_holds_the_config(jobs):
    first, second = (next(record.run for record in read_run(job) if record.HasField("run")) for job in jobs)
    assert first.run_id == second.run_id
    assert first.project == "scs-lightning"
    config = {
        item.key: json.loads(item.value_json) for record in read_run(jobs[1]) for item in record.config.update
    }
    assert config["model"]["noise"]["init_args"]["sigma"] == 25


def test_every_step_of_every_rank_is_logged_before_its_image_is_done(jobs):
    rows = history(read_run(jobs[1]))
    for name, series in [("b.png", "b.png"), ("c.png", "c.png"), ("d.png", "rank {rank}")]:
        *steps, done = [row for row in rows if row.get("file") == name]
        assert [row["step"] for row in steps] == [0, 1, 2]
        for metric in ("loss", "stage", "alpha", "psnr", "error_S11"):
            assert all(f"{metric}/{series.format(**row)}" in row for row in steps)
        assert "image/psnr_signal" in done
    assert {row["rank"] for row in rows if "rank" in row} == {0, 1}


def test_the_table_the_pictures_and_the_means_cover_the_whole_set(run, jobs):
    last = history(read_run(jobs[1]))[-1]
    table = json.loads((jobs[1] / "files" / last["results.path"]).read_text())
    assert [line[0] for line in table["data"]] == ["a.png", "b.png", "c.png", "d.png"]
    assert last["pictures.count"] == last["images/done"] == 4
    scores = [float(row["psnr_signal"]) for row in read_rows(run).values()]
    assert last["mean/psnr_signal"] == pytest.approx(sum(scores) / 4)


def test_wandb_is_started_only_when_asked_and_a_refusal_names_the_remedy(tmp_path, monkeypatch, capsys):
    def refuse(**_):
        raise wandb.errors.UsageError("No API key configured.")

    monkeypatch.setattr(wandb, "init", refuse)
    images = make_set(tmp_path / "in", ["a.png"])
    assert fit(images, tmp_path / "run", *WANDB) == 2
    assert "WANDB_MODE=offline" in capsys.readouterr().err
    assert fit(images, tmp_path / "run") == 0


def test_wandb_is_told_to_resume(tmp_path, monkeypatch):
    asked = {}

    def refuse(**options):
        asked.update(options)
        raise wandb.errors.UsageError("No API key configured.")

    monkeypatch.setattr(wandb, "init", refuse)
    assert fit(make_set(tmp_path / "in", ["a.png"]), tmp_path / "run", *WANDB) == 2
    assert asked["resume"] == "allow"


def test_each_curve_and_score_matches_one_glob(jobs):
    records = read_run(jobs[1])
    globs = {record.metric.glob_name for record in records if record.metric.glob_name}
    for key in {key for row in history(records) for key in row}:
        has_an_axis = "/" in key and not key.startswith("images/")
        assert sum(fnmatch(key, glob) for glob in globs) == has_an_axis, key


@pytest.mark.parametrize("seconds", [0.005, 5])
def test_a_huge_job_stays_within_the_limits(monkeypatch, seconds):
    now, times = 0.0, []
    monkeypatch.setattr(tracking, "time", SimpleNamespace(monotonic=lambda: now))
    budget = tracking.RowBudget(100_000, 0)
    for position in range(100_000):
        now += seconds
        times += [now] * (sum(budget.takes_step(position) for _ in range(10)) + budget.takes_image(position))
    assert 1000 < len(times) < 500_000
    assert min(later - earlier for earlier, later in zip(times, times[1000:], strict=False)) >= 60
