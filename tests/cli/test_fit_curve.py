"""A cell from a data sheet's curve or a BPX file, and chemistries that have no generic cell."""

import json

import numpy as np
import pytest
from everyday import follow, pack_log

import cellgraph
from cellgraph.bms.guard import Guard
from cellgraph.cli.main import main
from cellgraph.estimation.cell import cell_from_dict, load_cell

SOC = np.linspace(0, 1, 11)
NMC_V = [3.0, 3.45, 3.55, 3.62, 3.68, 3.75, 3.84, 3.93, 4.0, 4.08, 4.18]
CHART_V = [2.5, 3.0, 3.2, 3.22, 3.25, 3.26, 3.27, 3.3, 3.32, 3.35, 3.4]  # of LFP, under load
LTO_V = [1.8, 2.15, 2.2, 2.23, 2.25, 2.28, 2.32, 2.37, 2.43, 2.5, 2.65]
SODIUM_V = [1.6, 2.3, 2.65, 2.87, 3.0, 3.1, 3.25, 3.42, 3.6, 3.76, 3.93]


def table(voltages_v, heading="soc,ocv_v", row=lambda soc, volts: f"{soc},{volts}"):
    return "\n".join([heading, *map(row, SOC, voltages_v)])


def fit(folder, flag, text, *words):
    (folder / "given").write_text(text)
    code = main(["fit", flag, str(folder / "given"), *words, "-o", str(folder / "cell.yaml")])
    assert (folder / "cell.yaml").exists() == (code == 0)
    return None if code else load_cell(folder / "cell.yaml")


@pytest.mark.parametrize(
    ("heading", "row", "words"),
    [
        ("soc,ocv_v", lambda s, v: f"{s},{v}", ()),
        ("Cell 7\n\nVoltage [mV]\tState of charge", lambda s, v: f"{1e3 * v}\t{100 * s} %", ()),
        ("SOC (%);U (V)", lambda s, v: f"{100 * s};{v}".replace(".", ","), ()),
        ("DOD,OCV,charge_v", lambda s, v: f"{1 - s},{v},{v + 0.1}", ()),
        ("soc,pack voltage\n-,V", lambda s, v: f"{s},{13 * v} v", ("--series", "13")),
    ],
)
def test_a_plausible_table_is_kept_however_it_is_written(tmp_path, heading, row, words):
    cell = fit(tmp_path, "--ocv-table", table(NMC_V, heading, row), "--capacity-ah", "5", *words)
    assert cell.ocv_v(SOC) == pytest.approx(NMC_V, abs=0.002)
    assert (cell.nameplate_ah, cell.limits.max_charge_a, cell.chemistry_only) == (5, 2.5, True)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "found no columns"),
        (table(NMC_V[::-1]), "must rise"),
        (table(NMC_V[:6]), "from empty to full"),
        (table([4 * v for v in NMC_V]), "--series"),
        (table([*NMC_V[:10], "full"]), "'full' in the column 'ocv_v'"),
        (table(NMC_V, "soc,charge_v,discharge_v", lambda s, v: f"{s},{v},{v}"), "--column"),
    ],
)
def test_a_table_that_is_no_curve_is_refused(tmp_path, capsys, text, said):
    assert fit(tmp_path, "--ocv-table", text, "--capacity-ah", "5") is None
    assert said in capsys.readouterr().err


def by_hand(voltages_v):
    content = {"version": 1, "name": "mine", "capacity_ah": 100, "model": "rc"}
    content["limits"] = {"min_voltage_v": 2.5, "max_voltage_v": 3.65}
    content["limits"] |= {"max_charge_a": 100, "max_discharge_a": 200}
    content["ocv"] = {"soc": SOC.tolist(), "voltage_v": voltages_v}
    return cell_from_dict(content | {"models": {"rc": {"series_ohm": 0.001}}}, "mine")


def test_a_poor_chart_does_about_as_well_as_the_generic_cell(tmp_path, caplog):
    log = pack_log(5, sample_period_s=120)
    cell, generic = (
        fit(tmp_path, "--ocv-table", table(CHART_V), "--capacity-ah", "100"),
        follow(log),
    )
    assert "unlike that of any measured lfp cell" in caplog.text
    for run in follow(log, cell), follow(log, by_hand(CHART_V)):
        assert run.rmse < 1.3 * generic.rmse and run.outside < 0.02 and run.covered


@pytest.mark.parametrize("voltages_v", [LTO_V, SODIUM_V])
def test_another_chemistry_gets_no_lithium_cells_voltages(tmp_path, voltages_v):
    cell = fit(tmp_path, "--ocv-table", table(voltages_v), "--capacity-ah", "40")
    empty_v, full_v = voltages_v[0], voltages_v[-1]
    assert (cell.limits.min_voltage_v, cell.limits.max_voltage_v) == pytest.approx(
        (empty_v, full_v + 0.05), abs=0.005
    )
    guard, readings = Guard(cell, 2), (np.full(2, voltages_v[5]), np.array([25.0]))
    for _ in range(30):
        checked, _ = guard.check(1.0, 0.0, *readings)
    command = guard.command(checked, None)
    assert command["charge_allowed"] and command["discharge_allowed"]
    assert full_v - 0.1 < command["charge_limit_v"] / 2 <= full_v + 0.01
    assert empty_v <= command["discharge_limit_v"] / 2 < voltages_v[2]
    run = cellgraph.simulate(cell, {"kind": "current", "c_rate": -0.5}, sample_period_s=20)
    found = cellgraph.estimate(run, cell)
    assert (np.abs(found.soc - run.true_soc) < 3 * found.soc_std).all()


def bpx(positive_ocp="4.25 - 0.75 * x - 0.1 * exp(20 * (x - 1))", blend=False):
    """A made-up cell. Each electrode holds 0.6 × 5e-5 m × 0.25 m² × 25,000 mol/m³, or 5.025 Ah."""

    def material(ocp, share=1.0):
        return {
            "Minimum stoichiometry": 0.0,
            "Maximum stoichiometry": 1.0,
            "Maximum concentration [mol.m-3]": 25_000,
            "Particle radius [m]": 5e-6,
            "Surface area per unit volume [m-1]": share * 3 * 0.6 / 5e-6,
            "Diffusivity [m2.s-1]": 1e-14,
            "OCP [V]": ocp,
            "Reaction rate constant [mol.m-2.s-1]": 1e-5,
        }

    negative = material({"x": [1, 0.1, 0], "y": [0.08, 0.13, 0.4]})
    positive = material(positive_ocp)
    if blend:
        positive = {
            "Particle": {"a": material(positive_ocp, 0.7), "b": material(positive_ocp, 0.3)}
        }
    cell = {
        "Electrode area [m2]": 0.025,
        "Number of electrode pairs connected in parallel to make a cell": 10,
        "Lower voltage cut-off [V]": 2.9,
        "Upper voltage cut-off [V]": 4.2,
        "Nominal cell capacity [A.h]": 4.8,
    }
    parts = {"Negative electrode": negative, "Positive electrode": positive}
    parts = {name: part | {"Thickness [m]": 5e-5} for name, part in parts.items()} | {"Cell": cell}
    header = {"BPX": "1.0.0", "Model": "SPM", "Title": "A made-up cell"}
    return json.dumps({"Header": header, "Parameterisation": parts})


@pytest.mark.parametrize("blend", [False, True])
def test_a_bpx_file_gives_curve_capacity_and_cut_offs(tmp_path, blend):
    cell = fit(tmp_path, "--bpx", bpx(blend=blend))
    assert cell.ocv_v([0, 0.55, 1]) == pytest.approx([3.0, 3.9125 - 0.105, 4.17], abs=0.002)
    assert (cell.capacity_ah, cell.nameplate_ah) == pytest.approx((5.025, 4.8), abs=0.001)
    assert (cell.limits.min_voltage_v, cell.limits.max_voltage_v) == (2.9, 4.2)
    assert (cell.credit, cell.data_sheet) == ("A made-up cell", True)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[1, 2]", "no BPX file"),
        (bpx()[:200], "no JSON"),
        (bpx("4 - print(x)"), "but not 'print(x)'"),
        (bpx().replace("Thickness", "Width"), "Thickness"),
        (bpx().replace("0.025", "25"), "nominal capacity is 4.8"),
    ],
)
def test_a_bad_bpx_file_is_refused(tmp_path, capsys, text, said):
    assert fit(tmp_path, "--bpx", text) is None
    assert said in capsys.readouterr().err
