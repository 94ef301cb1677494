import csv
import io
import math
import os

from scs_lightning.reporting.console import print_summary
from scs_lightning.reporting.summary import Summary
from scs_lightning.reporting.table import format_csv, printable


def row(file="a.png", status="ok", message="", **values):
    return {"file": file, "status": status, "message": message, **values}


def test_only_text_that_looks_like_a_formula_gets_an_apostrophe():
    names = ["=a", "+a", "-a", "@a", " =a", "\ta", 'a,"b"\n.png']
    table = format_csv([row(name, message=name, psnr_signal=-3.5) for name in names]).decode()
    read = list(csv.DictReader(io.StringIO(table, newline="")))
    expected = [*(f"'{name}" for name in names[:-1]), names[-1]]
    assert [line["file"] for line in read] == [line["message"] for line in read] == expected
    assert {line["psnr_signal"] for line in read} == {"-3.5"}


def test_a_name_that_is_not_utf8_can_be_written():
    assert b"caf\\xe9.png" in format_csv([row(printable(os.fsdecode(b"caf\xe9.png")))])


def test_the_summary_sets_the_means_beside_the_baseline():
    rows = [
        row(psnr_signal=20, psnr_bm3d=25, error_S11=0.1, error_S11_bm3d=0.5),
        row(psnr_signal=40, psnr_bm3d=math.inf, error_S11=0.3, error_S11_bm3d=0.7),
        row(status="failed"),
    ]
    assert Summary(rows, {}).comparison() == [
        ["", "PSNR (dB)", "error S11"],
        ["signal", "30.00", "0.2"],
        ["BM3D", "25.00", "0.6"],
    ]


def test_a_file_name_cannot_steer_the_terminal(capsys, tmp_path):
    print_summary(Summary([row("a\x1b[2J\n.png", "failed", "empty")], {}), tmp_path)
    assert capsys.readouterr().err == "failed: a\\x1b[2J\\n.png: empty\n"
