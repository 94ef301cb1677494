"""One image: `separate`, the LightningModule, its Trainer, L-BFGS, checkpoints and advice."""
