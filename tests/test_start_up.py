"""A job loads only what it uses, and what it left out still works. Each needs a process of its own."""

import subprocess
import sys

import pytest

_JOB = """
import gc, sys, numpy, scs_lightning as scs
scs.separate(numpy.random.default_rng(0).standard_normal((32, 32)), progress=False, accelerator="cpu")
unused = {"torch._dynamo", "torchvision", "torchmetrics.functional", "scipy.signal", "astropy", "wandb"}
assert not unused & set(sys.modules), unused & set(sys.modules)
assert gc.isenabled() and not gc.get_freeze_count()

from torchmetrics.regression import MeanSquaredError
import pytorch_lightning, torch, torchmetrics
assert torchmetrics.MeanSquaredError is MeanSquaredError and issubclass(scs.metrics.PSNR, torchmetrics.Metric)

class Own(pytorch_lightning.LightningModule):
    def __init__(self):
        super().__init__()
        self.layer = torch.nn.Linear(2, 1)
    def training_step(self, batch, index):
        self.log("loss", loss := self.layer(batch).square().mean())
        return loss
    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.1)

trainer = pytorch_lightning.Trainer(accelerator="cpu", max_steps=2, logger=False, enable_checkpointing=False)
trainer.fit(torch.compile(Own(), backend="eager"), torch.ones(2, 3, 2))
assert trainer.global_step == 2 and trainer.callback_metrics["loss"] > 0
"""


def run(program):
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_a_job_leaves_out_the_compiler_and_most_of_torchmetrics_which_then_still_work():
    run(_JOB)


def test_help_needs_no_torch():
    run("import sys, scs_lightning.__main__ as m; m.main(['fit', '-h']); assert 'torch' not in sys.modules")
