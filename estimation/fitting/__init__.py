"""Fitting cell models to test logs. A fitter takes a Dataset and gives a model's Parameters."""

FITTERS = {
    "rc": f"{__name__}.rc:fit",
}
