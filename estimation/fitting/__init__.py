"""Fitting cell models to test logs. A fitter takes a Dataset and gives a model's Parameters."""

FITTERS = {
    "rc": f"{__name__}.rc:fit",
    "arx": f"{__name__}.arx:fit",
    "esc": f"{__name__}.esc:fit",
    "advisor": f"{__name__}.advisor:fit",
    "chen": f"{__name__}.chen:fit",
}
