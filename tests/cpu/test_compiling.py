"""Kernels in fresh processes, with either number of lanes."""

import os
import re
import subprocess
import sys

import pytest
from scenes import no_advice

pytestmark = pytest.mark.slow

PROGRAM = """
import numpy as np
from scs_lightning.cpu.compiling import LANES, kernel
from scs_lightning.cpu.matrices import flip
matrix, out = np.arange(1024, dtype="f4"), np.zeros(1024, "f4")
kernel(flip)(matrix, out, 32, 32, 32 * np.arange(32))
print(LANES, (out.reshape(32, 32) == matrix.reshape(32, 32).T).all())
"""
AHEAD = """
import torch
from scs_lightning.cpu.ahead import compile_ahead
from scs_lightning.restorers.patches import tuned
from scs_lightning.restorers.patches.tiles import Fields, Grouping, Ridge, tiles
torch.set_num_threads(2)
compile_ahead(tuned.rehearse, tuned.regress_groups).join()
image, grouping = torch.rand(40, 50), Grouping(7, 16, 3)
groups = tuned.match(image, tiles(40, 50, grouping)[0], grouping)
tuned.regress(Fields(image, image, image, image), groups, 7, Ridge(True, 0.5, torch.zeros(73, 73)))
print(compile_ahead.__wrapped__(tuned.rehearse, tuned.regress_groups))
"""


def start(cache, program=PROGRAM, **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | variables
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", program], env=environment, **pipes)


@pytest.mark.parametrize("lanes", ["8", "16"])
def test_of_two_processes_one_compiles_and_says_so(tmp_path, lanes):
    outputs = [each.communicate() for each in [start(tmp_path, SCS_LANES=lanes) for _ in range(2)]]
    assert [out.split() for out, _ in outputs] == [[lanes, "True"]] * 2
    assert sorted("Compiling" in errors for _, errors in outputs) == [False, True]


def test_kernels_compiled_ahead_serve_the_job_and_are_compiled_once(tmp_path):
    out, errors = start(tmp_path, AHEAD).communicate()
    assert out.strip() == "None", errors
    assert "Compiling" not in errors


def test_other_lanes_are_refused(tmp_path):
    assert re.search("SCS_LANES is '5'. Set it to 8 or 16", start(tmp_path, SCS_LANES="5").communicate()[1])


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cut_file_in_the_cache_is_made_again(tmp_path, suffix):
    start(tmp_path).communicate()
    for path in tmp_path.rglob(f"*.{suffix}"):
        path.write_bytes(path.read_bytes()[: 0 if suffix == "nbi" else 200])
    (out, errors), (_, later) = (start(tmp_path).communicate() for _ in range(2))
    assert out.endswith("True\n"), errors
    assert ("is damaged" in errors, later) == (True, "")


def test_a_cache_without_room_is_named_and_the_work_goes_on(tmp_path):
    limit = "import resource\nresource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))"
    out, errors = start(tmp_path, limit + PROGRAM, PYTHONDONTWRITEBYTECODE="1").communicate()
    assert out.endswith("True\n"), errors
    assert re.search("cannot be kept .*NUMBA_CACHE_DIR", errors)


JOBS = """
import numpy as np, scs_lightning as scs
for shape, geometry in (((32, 32), "plane"), (768, "sphere")):
    y = np.random.default_rng(0).standard_normal(shape).cumsum(0)
    method = scs.Refined(2, 2, 1)
    result = scs.separate(y, scs.GaussianNoise(1), method=method, geometry=geometry, progress=False)
    print(np.std(result.denoised - y))
"""
BREAK = """
import numba.core.compiler
def fail(*_, **__): raise RuntimeError("changed")
numba.core.compiler.compile_extra = fail"""


@pytest.mark.parametrize(
    ("before", "variables", "reason"),
    [
        ("", {"NUMBA_DISABLE_JIT": "1"}, "NUMBA_DISABLE_JIT is set"),
        ("import sys\nsys.modules['numba'] = None", {}, "import of numba halted"),
        (BREAK, {"OMP_NUM_THREADS": "1"}, "changed"),
    ],
    ids=["turned off", "not importable", "not compiling"],
)
def test_without_numba_a_job_takes_the_plain_form_and_says_so_once(
    tmp_path, capsys, before, variables, reason
):
    job = start(tmp_path, before + JOBS, **variables)
    with no_advice():
        exec(JOBS, {})
    out, errors = job.communicate()
    assert len(re.findall(f"The CPU kernels cannot be used .*{reason}", errors)) == 1, errors
    assert list(map(float, out.split())) == pytest.approx(
        list(map(float, capsys.readouterr().out.split())), rel=0.01
    )
