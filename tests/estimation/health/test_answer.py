import numpy as np
import pytest

from cellgraph.estimation.health.assessment import assess
from cellgraph.estimation.health.fade import DAY_S, YEAR_S, fade, years_left
from cellgraph.estimation.health.past import MOST_POINTS, Past
from cellgraph.estimation.health.sentences import answer

JUNE_2026_S = 1_780_272_000


def pack(capacity_ah=(100, 100, 100, 100), room_ah=20, soc_std=0.002, std_ah=0.5, **more):
    capacity_ah = np.array(capacity_ah, float)
    ones = np.ones(len(capacity_ah))
    cells = {"capacity_ah": capacity_ah, "soc": 1 - np.array(room_ah) / capacity_ah}
    cells |= {"soc_std": soc_std * ones, "capacity_std_ah": std_ah * ones, "resistance_ohm": ones}
    return cells | {name: np.array(values, float) for name, values in more.items()}


def said(cells, past=None, active=()):
    return answer(assess(cells, 100, past or Past(len(cells["soc"])), dict(active)), JUNE_2026_S)


def past_of(days, capacity_ah, std_ah=0.5):
    past, time_s = Past(1), np.linspace(0, days * DAY_S, 2000)
    values = np.broadcast_arrays(capacity_ah(time_s / YEAR_S), std_ah)
    past.add_capacity(time_s, *(value[:, None] for value in values))
    return past


def test_a_cell_is_named_only_if_it_is_significantly_weak():
    sizes = (100, 88, 97, 99)
    for more in ({}, {"significantly_weak": [0, 0, 0, 0]}):
        assert "Cell 2" not in said(pack(sizes, **more))["Weakest cell"]
    found = said(pack(sizes, significantly_weak=[0, 1, 0, 0]))
    assert "about 88 Ah, 88 % of the nameplate's 100 Ah" in found["Capacity"]
    assert "Cell 2 limits the pack by its capacity: 88 Ah, 11 % less" in found["Weakest cell"]
    assert "Replacing it would gain about 9 Ah" in found["Weakest cell"]
    both = said(pack(sizes, significantly_weak=[0, 1, 1, 0]))["Weakest cell"]
    assert both.endswith("9 Ah. Also weak: cell 3. Replacing both would gain about 11 Ah.")


def test_imbalance_is_stated_if_it_is_sure_and_suspected_if_not():
    sure, unsure = (said(pack(room_ah=(20, 28, 19, 20), soc_std=std)) for std in (0.002, 0.03))
    assert "cell 2 runs empty first, and cell 3 fills first" in sure["Balance"]
    assert "Balancing would gain about 9 Ah (8 to 10 Ah)" in sure["Balance"]
    assert "may be out of balance" in unsure["Balance"] and "(0 to 22 Ah)" in unsure["Balance"]


def test_what_is_hardly_known_is_not_given_as_a_figure():
    found = said(pack(room_ah=(20, 28, 19, 20), soc_std=0.1, std_ah=5))
    assert found["Capacity"].startswith("The usable capacity is not learnt yet: between 46 and 115")
    assert "cannot be seen" in found["Balance"]


def test_resistance_is_blamed_only_with_its_warning():
    cells = pack(resistance_ohm=[1, 1, 1, 1.8])
    assert "Resistance" not in said(cells)
    found = said(cells, active={("resistance_drift", 4): ""})
    assert "Cell 4 has 1.8 times the typical cell's resistance" in found["Resistance"]
    assert "would allow more current" in found["Resistance"]
    wired = said(cells, active={("wiring_resistance", 4): ""})["Resistance"]
    assert wired.startswith("A cable or a joint adds to the resistance of cell 4")


def test_a_mismatch_comes_before_any_figure():
    found = said(
        pack(), active={("chemistry_mismatch", 0): "check it", ("current_offset", 0): "zero it"}
    )
    assert next(iter(found.items())) == ("Caution", "Check it.")
    assert found["To sharpen this"].startswith("Zero it.")


@pytest.mark.parametrize("cells", [2, 16, 200])
def test_the_usable_capacity_lies_in_its_range(cells):
    chance, inside = np.random.default_rng(cells), 0
    for _ in range(200):
        true_ah, soc = chance.normal(95, 2, cells), chance.normal(0.5, 0.02, cells)
        truth = (soc * true_ah).min() + ((1 - soc) * true_ah).min()
        shared, own = chance.normal(), chance.normal(size=cells)
        guess = pack(true_ah + 1.8 * shared + 0.87 * own, soc_std=0.01, std_ah=2)
        guess["soc"] = soc + chance.normal(0, 0.01, cells)
        usable = assess(guess, 100, Past(cells), {}).usable_ah
        inside += usable.low < truth < usable.high
        assert usable.high - usable.low < 20
    assert inside >= 197


def test_a_cell_without_an_estimate_gives_no_figure():
    assert said(pack(soc=[0.5, np.nan, 0.5, 0.5])) == {
        "Capacity": "Not every cell has an estimate."
    }


@pytest.mark.parametrize("days", [10, 40, 90, 400])
@pytest.mark.parametrize(("learning_days", "first_std_ah"), [(20, 10), (2, 0)])
def test_learning_is_not_fade(days, learning_days, first_std_ah):
    """From the nameplate down to a steady 85 Ah: slowly, or quickly with bounds too tight."""
    unlearned = np.exp(-np.linspace(0, days, 2000) / learning_days)
    past = past_of(days, lambda _: 85 + 15 * unlearned, 0.1 + first_std_ah * unlearned)
    assert "too early to tell" in said(pack([85]), past)["Ageing"]


def test_a_steady_fade_gives_its_rate_and_a_range_of_dates():
    past = past_of(730, lambda years: 100 - 4 * years)
    assert said(pack([92]), past)["Ageing"] == (
        "It loses about 4.0 % of the nameplate a year (2.9 to 5.1 %). With the same use it "
        "reaches 80 % between June 2027 and 2035."
    )
    earliest, latest = years_left(fade(*past.capacity(0)), 92, 0.5, 100)
    assert earliest < 3 < latest


def test_a_corrected_nameplate_is_not_fade():
    past = past_of(400, lambda years: np.where(years < 0.5, 140, 95))
    assert not fade(*past.capacity(0)).is_clear


def test_a_swing_with_the_seasons_is_not_fade():
    past = past_of(500, lambda years: 95 + 2 * np.cos(2 * np.pi * years), 0.05)
    assert not fade(*past.capacity(0)).is_clear


def test_a_replaced_cell_starts_over_and_a_worn_one_is_called_so():
    past = past_of(730, lambda years: 100 - 12 * years)
    assert said(pack([76]), past)["Capacity"].endswith("the usual end of life: no.")
    past.replace_cell(1, 729 * DAY_S)
    assert (
        said(pack([100]), past)["Ageing"] == "It is too early to tell how fast the capacity fades."
    )


def test_advice_names_what_has_been_missing():
    past, time_s = Past(4), np.arange(60) * DAY_S
    soc = np.where(time_s == 40 * DAY_S, 1, 0.6)
    past.add_soc(time_s, soc, soc)
    sharp, wide = (said(pack(std_ah=std), past)["To sharpen this"] for std in (0.5, 5))
    assert "no full charge for 19 days" in sharp and "discharge" not in sharp
    assert "no discharge below 25 % in the 59 days on record" in wide
    past.add_soc(time_s[-1:] + 1, np.array([0.2]), np.array([1.0]))
    assert "To sharpen this" not in said(pack(std_ah=5), past)


def test_the_past_is_bounded_and_the_same_in_any_pieces():
    time_s = np.arange(100_000) * 600.0
    whole, pieces = Past(1), Past(1)
    whole.add_capacity(time_s, time_s[:, None], time_s[:, None])
    for part in np.array_split(time_s, 77):
        pieces.add_capacity(part, part[:, None], part[:, None])
    assert MOST_POINTS / 2 <= len(whole.capacity(0)[0]) <= MOST_POINTS
    np.testing.assert_array_equal(whole.capacity(0), pieces.capacity(0))
