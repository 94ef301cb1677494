"""Many images: the run folder, and sharing the images among ranks."""


class JobError(RuntimeError):
    """The job cannot go on, through no fault of the command: a full disk, a dead rank."""
