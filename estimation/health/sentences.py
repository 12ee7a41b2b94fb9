"""The answer about a pack's health, in words. Every place that shows it calls `answer`."""

import math
import textwrap
import time
from collections.abc import Iterator
from itertools import islice

import numpy as np

from cellgraph.common.bounds import SIGMAS
from cellgraph.common.dates import in_words
from cellgraph.estimation.health.assessment import Assessment, Range
from cellgraph.estimation.health.fade import DAY_S, END_OF_LIFE, YEAR_S, years_left
from cellgraph.estimation.health.past import LOW_SOC

WORTH_SAYING = 0.01  # of the nameplate: a smaller gain is not worth an owner's work
WORTH_MENDING = 0.1  # of the current
SHARP = 0.03  # of the nameplate: bounds within this need no advice
VAGUE = 0.25  # of the nameplate: a wider range would span both a new pack and a worn-out one
FULL_EVERY_S, LOW_EVERY_S = 7 * DAY_S, 30 * DAY_S
HORIZON_YEARS = 30  # no forecast is given beyond this
CAUTION = "Caution"  # the heading that comes before any figure
MISMATCHES = ("nameplate_mismatch", "chemistry_mismatch", "model_mismatch")
SENSOR_FLAWS = ("current_offset", "current_dead_band")
SENSOR_FAULTS = (
    *("current_sign_flipped", "current_gain_changed", "current_zero_changed", "current_gain"),
    *("stuck_readings", "loose_sense_wire", "voltage_leap", "voltage_channel"),
)
NO_FIGURE = "No figure is given while the voltages do not fit the cell."
LISTED = 5  # cells named in one sentence


def answer(
    found: Assessment | None, unix_s: float = math.nan, series: int = 1, faulted: bool = False
) -> dict[str, str]:
    """Paragraphs by their headings. `unix_s` is the date of the estimates, if it is known.

    While the guard has `faulted`, the owner is asked for no charge or discharge.
    """
    if found is None:
        return {"Capacity": "Not every cell has an estimate."}
    if not found.has_figures:
        return {CAUTION: " ".join(_warnings(found, MISMATCHES)), "Capacity": NO_FIGURE}
    parts = {
        CAUTION: _warnings(found, MISMATCHES),
        "Capacity": [_capacity(found), _end_of_life(found)],
        "Measured": _measured(found, series),
        "Sensors": _sensors(found),
        "Weakest cell": _by_capacity(found, series),
        "Balance": _by_imbalance(found),
        "Resistance": _by_resistance(found),
        "Ageing": _ageing(found, unix_s),
        "To sharpen this": () if faulted else _advice(found),
    }
    return {heading: text for heading, part in parts.items() if (text := " ".join(part))}


def as_lines(parts: dict[str, str]) -> str:
    """An answer for the terminal."""
    paragraphs = (f"{heading}: {text}" for heading, text in parts.items())
    return "\n".join(textwrap.fill(text, 100, subsequent_indent="  ") for text in paragraphs)


def _ah(found: Assessment, value: float) -> str:
    """To the digits that give the nameplate three."""
    return f"{value:.{max(0, 2 - math.floor(math.log10(found.nameplate_ah)))}f}"


def _span(found: Assessment, figure: Range) -> str:
    return f"{_ah(found, figure.low)} to {_ah(found, figure.high)} Ah"


def _capacity(found: Assessment) -> str:
    usable, nameplate_ah = found.usable_ah, found.nameplate_ah
    low, high = (round(100 * end / nameplate_ah) for end in (usable.low, usable.high))
    if not found.learnt or usable.high - usable.low > VAGUE * max(nameplate_ah, usable.value):
        doubt = "not well known" if found.learnt else "not learnt yet"
        return (
            f"The usable capacity is {doubt}: between {low} and {high} % of the nameplate's "
            f"{nameplate_ah:.4g} Ah ({_span(found, usable)}). "
            f"The best guess is {_ah(found, usable.value)} Ah."
        )
    return (
        f"The usable capacity is about {_ah(found, usable.value)} Ah, "
        f"{100 * usable.value / nameplate_ah:.0f} % of the nameplate's {nameplate_ah:.4g} Ah. "
        f"It very likely lies between {low} and {high} % ({_span(found, usable)})."
    )


def _end_of_life(found: Assessment) -> str:
    verdict = {True: "yes", False: "no", None: "not yet known"}[found.above_end_of_life]
    return f"Above {100 * END_OF_LIFE:.0f} % of the nameplate, the usual end of life: {verdict}."


def _measured(found: Assessment, series: int) -> Iterator[str]:
    if not (findings := found.findings):
        return
    if findings.tested_ah > 0:
        yield f"The capacity rests on your test of {_ah(found, findings.tested_ah)} Ah."
    if not (deepest := findings.deepest):
        yield "No discharge has been counted yet."
        return
    yield (
        f"The deepest discharge that was counted{in_words(deepest.unix_s)} gave "
        f"{_ah(found, deepest.ah)} Ah ({series * deepest.wh / 1000:.3g} kWh)"
        f"{' from full to empty' * deepest.whole}, and ended at {deepest.end_v:.2f} V"
        f"{' in the lowest cell' * (len(found.capacity_ah) > 1)}{' a cell' * (series > 1)}."
    )


def _sensors(found: Assessment) -> Iterator[str]:
    yield from _warnings(found, SENSOR_FAULTS)
    of_cells = (text for (code, _), text in found.cell_warnings.items() if code in SENSOR_FAULTS)
    yield from map(as_sentence, islice(of_cells, LISTED))


def _by_capacity(found: Assessment, series: int) -> Iterator[str]:
    capacity_ah, weak = found.capacity_ah, found.weak
    if series > 1:
        yield f"Only the voltage of {series} cells together is measured, so none can be named."
    if series > 1 or len(capacity_ah) == 1:
        return
    if not weak or len(weak) == len(capacity_ah):
        yield "No cell is known to be weaker than the rest."
        return
    first = weak[0]
    short = 100 * (1 - capacity_ah[first] / np.median(np.delete(capacity_ah, first)))
    yield (
        f"Cell {first + 1} limits the pack by its capacity: "
        f"{_ah(found, capacity_ah[first])} Ah, {short:.0f} % less than the typical cell."
        if first == found.smallest
        else f"Cell {first + 1} has {short:.0f} % less capacity than the typical cell."
    )
    if first == found.smallest:
        one_ah = np.delete(capacity_ah, first).min() - capacity_ah[first]
        yield f"Replacing it would gain about {_ah(found, one_ah)} Ah."
    if others := weak[1:]:
        all_ah = np.delete(capacity_ah, weak).min() - capacity_ah.min()
        yield f"Also weak: {_listed(others)}."
        if all_ah > 0:
            these = f"all {len(weak)}" if others[1:] else "both"
            yield f"Replacing {these} would gain about {_ah(found, all_ah)} Ah."


def _by_imbalance(found: Assessment) -> Iterator[str]:
    if len(found.capacity_ah) == 1:
        return
    gain, least_ah = found.balancing_gain_ah, WORTH_SAYING * found.nameplate_ah
    pair = f"cell {found.emptiest + 1} runs empty first, and cell {found.fullest + 1} fills first"
    gained = f"gain about {_ah(found, gain.value)} Ah ({_span(found, gain)})"
    if gain.high < least_ah:
        yield "The cells are balanced."
    elif gain.low == 0 and gain.high > VAGUE * found.nameplate_ah:
        yield "It cannot be seen at present. The next full charge will show it."
    elif gain.value < least_ah:
        yield f"No imbalance shows, though up to {_ah(found, gain.high)} Ah cannot be ruled out."
    elif gain.low > 0:
        yield f"Imbalance limits the pack: {pair}. Balancing would {gained}."
    else:
        yield f"The cells may be out of balance: {pair}. Balancing might {gained}."


def _by_resistance(found: Assessment) -> Iterator[str]:
    ohm, own, wired = found.resistance_ohm, found.resistive, found.wired
    if own:
        yield (
            f"Cell {own[0] + 1} has {ohm[own[0]] / np.nanmedian(ohm):.1f} times the typical cell's "
            "resistance, which limits the power. Check its terminals before you blame the cell."
        )
    if own[1:]:
        yield f"Also high in resistance: {_listed(own[1:])}."
    if wired:
        yield f"A cable or a joint adds to the resistance of {_listed(wired)}; that is not wear."
    if named := own + wired:
        rest_ohm = np.fmax.reduce(np.delete(ohm, named), initial=0.0)
        if rest_ohm > 0 and ohm[named].max() / rest_ohm - 1 > WORTH_MENDING:
            it = "all of these" if len(set(named)) > 1 else "it"
            yield f"Mending {it} would allow more current near full and empty."


def _warnings(found: Assessment, codes: tuple[str, ...]) -> Iterator[str]:
    for detail in filter(None, map(found.warnings.get, codes)):
        yield as_sentence(detail)


def as_sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def _listed(indices: list[int]) -> str:
    numbers = ", ".join(str(index + 1) for index in indices[:LISTED])
    more = f" and {len(indices) - LISTED} more" * (len(indices) > LISTED)
    return f"cell{'s' * (len(indices) > 1)} {numbers}{more}"


def _ageing(found: Assessment, unix_s: float) -> Iterator[str]:
    fade, nameplate_ah, cell = found.fade, found.nameplate_ah, found.smallest
    capacity_ah, std_ah = found.capacity_ah[cell], found.capacity_std_ah[cell]
    subject = "The smallest cell" if len(found.capacity_ah) > 1 else "It"
    end = f"{100 * END_OF_LIFE:.0f} %"
    if fade is None:
        yield "It is too early to tell how fast the capacity fades."
    else:
        rate, bound = (100 * figure / nameplate_ah for figure in fade)
        if fade.is_clear:
            yield (
                f"{subject} loses about {rate:.1f} % of the nameplate a year "
                f"({rate - bound:.1f} to {rate + bound:.1f} %)."
            )
        else:
            most = math.ceil(max(rate, 0) + bound)
            so_far = f": so far, less than {most} % a year" * (most < 100 * (1 - END_OF_LIFE))
            yield f"It is too early to tell how fast the capacity fades{so_far}."
    if fade and fade.is_clear and found.above_end_of_life is not False:
        when = _when(*years_left(fade, capacity_ah, std_ah, nameplate_ah), unix_s)
        yield f"With the same use it reaches {end} {when}."


def _when(earliest: float, latest: float, unix_s: float) -> str:
    def moment(years: float) -> str:
        if years == 0:
            return "now"
        if math.isfinite(unix_s):
            return time.strftime(
                "%B %Y" if years < 5 else "%Y", time.gmtime(unix_s + years * YEAR_S)
            )
        return f"{_lasting(years * YEAR_S)} from now"

    if earliest > HORIZON_YEARS:
        return f"in more than {HORIZON_YEARS} years"
    if latest > HORIZON_YEARS:
        return (
            f"{'in ' * (earliest > 0 and math.isfinite(unix_s))}{moment(earliest)} at the earliest"
        )
    return f"between {moment(earliest)} and {moment(latest)}"


def _lasting(span_s: float) -> str:
    days = max(1, round(span_s / DAY_S))
    return f"{span_s / YEAR_S:.1f} years" if days > 730 else f"{days} day{'s' * (days > 1)}"


def _advice(found: Assessment) -> Iterator[str]:
    past = found.past
    yield from _warnings(found, SENSOR_FLAWS)

    def lacking(at_s: float, every_s: float) -> str:
        if math.isnan(at_s):
            seen_s = past.last_s - past.first_s
            return f"in the {_lasting(seen_s)} on record" if seen_s > 2 * DAY_S else "yet"
        return f"for {_lasting(past.last_s - at_s)}" if past.last_s - at_s > every_s else ""

    if since := lacking(past.full_s, FULL_EVERY_S):
        yield f"There has been no full charge {since}: charge until the current tapers off."
    is_wide = SIGMAS * found.capacity_std_ah[found.smallest] > SHARP * found.nameplate_ah
    if is_wide and (since := lacking(past.low_s, LOW_EVERY_S)):
        yield (
            f"There has been no discharge below {100 * LOW_SOC:.0f} % {since}: "
            "one from full, with an hour's rest after it, shows the capacity best."
        )
