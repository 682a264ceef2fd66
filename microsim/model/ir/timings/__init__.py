"""When a transition is due: the `Timing` protocol, and each kind of timing."""
