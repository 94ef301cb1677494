"""report.html, in headless Chromium."""

import os
import shutil

import numpy as np
import pytest
from batch.jobs import field, fit, make_set, read_rows
from playwright.sync_api import sync_playwright

from scs_lightning.reporting import report
from scs_lightning.reporting.previews import SAMPLE_SIZE
from scs_lightning.reporting.summary import Summary

pytestmark = pytest.mark.slow

NAMES = [
    "<b>.png",
    "=1+1.png",
    "\"><img src=x onerror=document.title='run'>.png",
    "c2.png",
    "c10.png",
    "d.png",
]
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    root = tmp_path_factory.mktemp("report")
    images = make_set(root / "in", NAMES)
    np.save(images / "b-hole.npy", np.where(np.eye(32), np.nan, field(9)))
    (images / "z<i>.png").touch()
    assert fit(images, root / "run") == 1
    return root / "run"


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if chromium is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=FLAGS, chromium_sandbox=os.geteuid() != 0
        )
        yield browser
        browser.close()


@pytest.fixture
def page(browser, run, tmp_path):
    """The page, far from its run folder. It must ask for nothing, and raise no error."""
    alone = shutil.copy(run / "report.html", tmp_path)
    page, faults = browser.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: request.url.endswith("report.html") or faults.append(request.url))
    page.goto(f"file://{alone}")
    yield page
    page.close()
    assert not faults


def column(page, index):
    return page.locator(f"#results tbody td:nth-child({index})").all_text_contents()


def test_file_names_stay_text_in_the_page(page):
    assert set(column(page, 1)) == {*NAMES, "b-hole.npy", "z<i>.png"}
    assert page.locator("b, i, img[src=x]").count() == 0
    assert "<b>.png" in page.locator("article h3").all_text_contents()


def test_file_names_stay_text_in_a_spreadsheet(run):
    assert {"'=1+1.png", "<b>.png"} <= read_rows(run).keys()


def test_the_summary_gives_the_means_and_the_failures(page, run):
    scores = [float(row["psnr_signal"]) for row in read_rows(run).values() if row["status"] == "ok"]
    assert "7 images done, 1 failed" in page.inner_text("#summary")
    assert f"{np.mean(scores):.2f}" in page.locator("#summary tr", has_text="signal").inner_text()
    assert column(page, 2)[0] == "failed"
    assert "is empty" in page.inner_text("#remarks .failed")


def test_the_table_sorts_by_number_both_ways_with_empty_cells_last(page, run):
    rows = [row for row in read_rows(run).values() if row["status"] == "ok"]
    expected = [row["file"].lstrip("'") for row in sorted(rows, key=lambda row: float(row["error_S11"]))]
    heading = page.get_by_role("button", name="error_S11").first
    heading.click()
    assert column(page, 1) == [*expected, "z<i>.png"]
    heading.click()
    assert column(page, 1) == [*reversed(expected), "z<i>.png"]


def test_a_bounded_sample_has_pictures_and_charts(page):
    assert page.locator("article").count() == page.locator("img.charts").count() == SAMPLE_SIZE
    captions = (
        page.locator("article").first.locator("figure img").evaluate_all("all => all.map(one => one.alt)")
    )
    assert captions == ["noisy", "signal", "clean", "residual"]
    assert page.evaluate("[...document.images].every(image => image.naturalWidth >= 32)")


def test_the_pictures_come_first_and_large_and_flip_at_one_zoom(page):
    article = page.locator("article").first
    stage, shown = article.locator(".viewer"), article.locator("figure:visible img")
    box = stage.bounding_box()
    assert box["y"] < 250 < box["height"]
    assert shown.get_attribute("alt") == "signal"
    stage.click()
    article.get_by_role("button", name="noisy").click()
    assert shown.get_attribute("alt") == "noisy"
    assert shown.bounding_box()["width"] == pytest.approx(3 * box["width"], abs=1)
    stage.press(" ")
    assert shown.get_attribute("alt") == "signal"
    assert not article.locator("img.charts").is_visible()


@pytest.mark.parametrize(
    ("changes", "level", "words"),
    [
        ({}, "good", "No fault"),
        (
            {"message": "Impulses were found: 3."},
            "careful",
            "Use 1 of the 2 results (b) with care. Impulses were",
        ),
        ({"check": "failed"}, "bad", "Do not trust 1 of the 2 results (b)"),
        ({"psnr_denoised": 19.0}, "bad", "further from the clean image"),
        ({"status": "failed"}, "careful", "1 of the 2 images failed"),
    ],
)
def test_one_line_says_whether_to_trust_the_result(changes, level, words):
    row = {"file": "a", "status": "ok", "message": "", "check": "passed", "psnr_noisy": 20.0}
    row |= {"psnr_denoised": 30.0, "psnr_bm3d": 29.0}
    summary = Summary([row, row | {"file": "b"} | changes], {})
    assert summary.verdict().level == level
    assert words in summary.verdict().words
    assert "BM3D's is 29.00" in summary.scores()


def test_a_repeated_warning_is_said_once():
    warnings = {f"{n}.png": [f"Impulses were found: {n}. Give the noise.", "Other"] for n in range(9)}
    rows = [{"file": name, "status": "ok", "message": " ".join(each)} for name, each in warnings.items()]
    page = report.render_report(Summary(rows, {}, warnings), [], {"data": {"input": "photos"}, "model": {}})
    assert page.count(b"Give the noise.") == 1
    assert page.count(b"and 8 more") == 2
    assert b"9 of the 9 results (such as 0.png)" in page


def test_a_huge_set_gives_a_page_of_bounded_size_that_keeps_the_failures():
    scores = {f"error_{index}": 0.123456789 for index in range(20)}
    rows = [{"file": f"{index}.png", "status": "ok", "message": "", **scores} for index in range(20_000)]
    rows.append({"file": "last.png", "status": "failed", "message": "empty"})
    page = report.render_report(Summary(rows, {}), [], {"data": {"input": "photos"}, "model": {}})
    assert len(page) < 6e6
    assert b"last.png" in page
    assert b"5000 of 20001 rows" in page
