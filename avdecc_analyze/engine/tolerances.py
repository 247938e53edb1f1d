"""Durations. Machines count nanoseconds, as captures do."""

MILLISECOND = 1_000_000
SECOND = 1000 * MILLISECOND

# What a device's timer and the way to the capture point may add to, or take from, a nominal time.
SLACK = 100 * MILLISECOND
ROUND_TRIP = 10 * MILLISECOND  # what the way to a device and back may add to a response time
SKEW = 20 * MILLISECOND  # between two merged taps
QUEUED = SECOND  # how long a notification may wait in its sender's queue
PATIENCE = 3 * SECOND  # for a step of a connection that takes well under a second
