"""Fitting cell models to test logs. A fitter takes a Dataset and gives a model's Parameters."""

FITTERS = {
    "rc": f"{__name__}.rc:fit",
    "arx": f"{__name__}.arx:fit",
    "esc": f"{__name__}.esc:fit",
    "advisor": f"{__name__}.advisor:fit",
    "chen": f"{__name__}.chen:fit",
}
# The generic cell of each chemistry. The layered oxides are near enough to share one.
CHEMISTRIES = {
    "lfp": "generic_lfp",
    "nmc": "generic_nmc",
    "nca": "generic_nmc",
    "lco": "generic_nmc",
}
