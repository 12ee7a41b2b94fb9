"""How wide the bounds are that users see."""

SIGMAS = 3  # standard deviations on each side of an estimate
