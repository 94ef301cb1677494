"""A series as people and spreadsheets save it."""

import csv
import io
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from batch.jobs import fit

from scs_lightning import InputError, InputWarning
from scs_lightning.formats import encode, read_array, read_picture
from scs_lightning.formats.folders import find_images
from scs_lightning.formats.reading import noise_map_hint

pytestmark = pytest.mark.filterwarnings("error::scs_lightning.InputWarning")

VALUES = (np.random.default_rng(0).standard_normal((2, 80)) * [[1], [2000]]).round(2)
DAYS = [datetime(2024, 1, 1) + timedelta(n) for n in range(80)]


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def clocks(n):
    month, minute = (
        datetime(1965 + n // 12, 1 + n % 12, 1),
        datetime(2024, 1, 1, 23, 20) + timedelta(minutes=n),
    )
    return {"n": n, "t": n / 4, "r": n / 700, "d": DAYS[n], "m": month, "c": minute}


def lines(form="{t},{a},{b}", rows=range(80)):
    return "".join(form.format(**clocks(n), a=VALUES[0, n], b=VALUES[1, n]) + "\n" for n in rows)


def saved(text, encoding="utf-8", name="a.csv"):
    Path(name).write_bytes(text.encode(encoding))
    return name


PLAIN = "time,a,b\n" + lines()
IN_GERMAN = str.maketrans(",.", ".,")
FORMS = {
    "plain": PLAIN,
    "no header": lines(),
    "no time": "a,b\n" + lines("{a},{b}"),
    "nothing but values": lines("{a} {b}"),
    "savetxt": "# t a b\n" + lines("{t:.18e} {a:.18e} {b:.18e}"),
    "Fortran": lines("  {t:9.2f}  {a:.6E}  {b:.6E}").replace("E", "D"),
    "Windows": PLAIN.replace("\n", "\r\n"),
    "old Mac": PLAIN.replace("\n", "\r"),
    "tabs": PLAIN.replace(",", "\t"),
    "decimal commas": "Zeit;a;b\n" + lines("{t};{a};{b:,}").translate(IN_GERMAN),
    "quoted thousands": "time,a,b\n" + lines('{t},{a},"{b:,}"'),
    "Excel's hint": "sep=;\n" + PLAIN.replace(",", ";"),
    "a title and a total": "Run 7,,\n,,\n" + PLAIN + ",,\nTotal,1,2\nMeasured on the roof,,\n",
    "units": "time,a,b\n(s),(V),(mV)\n" + lines(),
    "pandas": ",0,1\n" + lines("{n},{a},{b}"),
    "R": '"a" "b"\n' + lines('"{n}" {a} {b}'),
    "newest first": "date,a,b\n" + lines("{d:%Y-%m-%d},{a},{b}", range(79, -1, -1)),
    "day first": "date,a,b\n" + lines("{d:%d/%m/%Y},{a},{b}"),
    "month first": "date,a,b\n" + lines("{d:%m/%d/%y %H:%M},{a},{b}"),
    "labels": "t,site,a,b\n" + lines('{t},"Roof, east",{a},{b}'),
    "packed dates": "date,a,b\n" + lines("{d:%Y%m%d},{a},{b}"),
    "a calendar": "year,month,day,a,b\n" + lines("{d.year},{d.month},{d.day},{a},{b}"),
    "months, day first": "date,a,b\n" + lines("{m:%d/%m/%y},{a},{b}"),
    "Excel's months": "date,a,b\n" + lines("{m:%b-%y},{a},{b}"),
    "past midnight": "time,a,b\n" + lines("{c:%H:%M},{a},{b}"),
    "twelve hours": lines("{c:%m/%d/%Y %I:%M %p} {a} {b}"),
    "rounded times": "time,a,b\n" + lines("{r:.3f},{a},{b}"),
    "an oscilloscope": "Source,CH1,CH2\nSecond,Volt,Volt\n" + lines(),
    "wavelengths": "450 nm,550 nm\n" + lines("{a},{b}"),
    "a signal named sig": "time,sig,ref\n" + lines(),
    "a value named like a time": "date,time_in_bed,b\n" + lines("{d:%F},{a},{b}"),
    "a temperature named T": "T,b\n" + lines("{a},{b}"),
    "a typeset minus": PLAIN.replace("-", "−"),
    "in rows": "".join(f"{name},{','.join(map(str, row))}\n" for name, row in zip("ab", VALUES, strict=True)),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_values_and_takes_others(form):
    picture = read_picture(saved(FORMS[form]))
    np.testing.assert_allclose(picture.pixels[:, 0], VALUES, rtol=1e-12)
    Path("b.csv").write_bytes(encode(picture.pixels / 8, picture))
    np.testing.assert_allclose(read_picture("b.csv").pixels[:, 0], VALUES / 8, rtol=1e-11)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_all_but_the_values_comes_back_as_it_was(encoding):
    text = "# Météo\r\nt;note;a;a_err\r\n" + lines('{t};"é;""x""";{a};0.1\r').translate(IN_GERMAN)
    picture = read_picture(saved(text, encoding))
    written = encode(picture.pixels + 0.5, picture).decode(encoding)
    old, new = (list(csv.reader(io.StringIO(each, newline=""), delimiter=";")) for each in (text, written))
    assert [row[:2] + row[3:] for row in new] == [row[:2] + row[3:] for row in old]
    assert [float(row[2].replace(",", ".")) for row in new[2:]] == pytest.approx(VALUES[0] + 0.5)
    assert written.count("\r\n") == 82


def test_one_column_with_decimal_commas_is_not_two():
    for header in ("", "Wert\n"):
        picture = read_picture(saved(header + lines("{a:.2f}").replace(".", ",")))
        np.testing.assert_array_equal(picture.pixels[:, 0], VALUES[:1])
    counts = np.random.default_rng(0).poisson(30, (80, 2))
    np.savetxt("b.csv", counts, "%d", ",")
    with pytest.warns(InputWarning, match="two columns of whole numbers"):
        np.testing.assert_array_equal(read_picture("b.csv").pixels[:, 0], counts.T)
    padded = "n,adc\n" + "".join(f"{n},{count:04d}\n" for n, count in enumerate(counts[:, 0]))
    np.testing.assert_array_equal(read_picture(saved(padded)).pixels[0], counts.T[:1])


def test_a_lone_column_keeps_its_gaps_and_loses_pandas_header():
    text = "0\nNaN\n" + lines("{a}", range(1, 40)) + "\n" + lines("{a}", range(41, 80))
    expected = np.where(np.arange(80) % 40, VALUES[0], np.nan)
    np.testing.assert_array_equal(read_picture(saved(text)).floats()[0, 0], expected)
    with pytest.warns(InputWarning, match="has no image 'b'"):
        read_picture(saved("t,a\n" + lines("{t},{a}")), "b")


def test_missing_rows_and_cells_are_gaps_and_stay_so():
    text = "time_s,a,b\n" + lines(rows=range(30)) + "7.5,NA,\n" + lines(rows=range(40, 80))
    picture = read_picture(saved(text))
    np.testing.assert_array_equal(picture.floats()[:, 0], np.where(np.arange(80) // 10 == 3, np.nan, VALUES))
    assert picture.frame == "4 Hz"
    assert encode(picture.floats(), picture).decode().splitlines()[31:33] == text.splitlines()[31:33]


def test_columns_are_chosen_by_name_and_errors_are_offered():
    name = saved("# t a a_err b flag\n# units are quite arbitrary here\n" + lines("{t} {a} 0.1 {b} 0"))
    with pytest.warns(InputWarning, match="a, b is separated, and a_err, flag copied"):
        np.testing.assert_array_equal(read_picture(name).pixels[:, 0], VALUES)
    np.testing.assert_array_equal(read_picture(name, "b").pixels[0], VALUES[1:])
    np.testing.assert_array_equal(read_array(f"{name}[a_err]"), np.full((1, 80), 0.1))
    assert "--model.noise.sigma 'a.csv[a_err]'" in noise_map_hint(name, None)
    with pytest.raises(InputError, match="none of them match 'c'"):
        read_picture(name, "c")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PLAIN + "20,<0.5,1\n", "'<0.5' in line 82"),
        ("time,a,b\n-1,about 3,1\n" + lines(), "'about 3' in line 2"),
        (PLAIN + "20,1,2,3\n", "4 cells in line 82"),
        (PLAIN + ",1,2\n", "no time in line 82"),
        ("t,site,a\n" + lines("{t},east,{a}\n{t},west,{b}"), "more than once.*column of its own"),
        (lines(",".join(["{a}"] * 40)), "may be an image"),
        (lines("{t} {a} {b}") + "20 1\n", "2 cells in line 81"),
        ("Dear reader,\nthis is a licence.\n", "no table of numbers"),
    ],
    ids=range(8),
)
def test_what_is_unclear_is_refused_with_its_line(text, words):
    with pytest.raises(InputError, match=words):
        read_picture(saved(text))


def test_a_value_that_rises_like_a_clock_is_named_and_can_be_selected():
    name = saved("t,T,p\n" + lines("{t},{n},{a}"))
    with pytest.warns(InputWarning, match="p is separated, and T copied"):
        read_picture(name)
    np.testing.assert_array_equal(read_picture(name, "T").pixels[0, 0], np.arange(80))


def test_uneven_times_draw_a_warning_and_rounded_ones_do_not():
    def table(times):
        return saved("time,a\n" + "".join(f"{t:.3f},{a}\n" for t, a in zip(times, VALUES[0], strict=True)))

    assert read_picture(table(np.arange(80) / 360)).pixels.shape == (1, 1, 80)
    with pytest.warns(InputWarning, match="not evenly spaced"):
        picture = read_picture(table(np.random.default_rng(0).exponential(size=80).cumsum()))
    np.testing.assert_array_equal(picture.pixels[0], VALUES[:1])


def test_text_in_a_folder_counts_only_where_there_is_nothing_else():
    saved(PLAIN)
    saved("A licence.", name="LICENSE.txt")
    assert find_images(Path()) == (["a.csv"], 1)
    np.save("b.npy", VALUES)
    assert find_images(Path()) == (["b.npy"], 2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::scs_lightning.InputWarning")
def test_a_table_goes_through_the_command():
    assert fit(saved(PLAIN), "run") == 0
    table = np.loadtxt("run/signal/a.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(table[:, 0], np.arange(80) / 4)
    assert 0 < np.std(table[:, 2] - VALUES[1]) < 200
