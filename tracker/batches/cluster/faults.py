"""Errors that are the cluster's fault and not a fit's, so that the fit stays pending."""

from tracker.errors import InputError, TrackerError


class ClusterError(TrackerError):
    pass


class ClusterLost(ClusterError):
    """Connecting afresh may mend it."""


class WorkerKilled(ClusterError):
    """A task was on one worker after another when they died."""


class Unreachable(InputError):
    pass
