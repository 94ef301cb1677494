"""One network for a whole set: its training images, its LightningModule and `train`."""
