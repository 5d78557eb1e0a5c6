"""Arguments take what files take, and anything else is refused by name."""

import csv
import datetime
import inspect

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from conftest import DATA, once_a_run, one_population, relative_error, solved
from recorded import RATE, pulses, record

import macroprc as mp
from macroprc.analyses.sweeps.grid import read_grid
from macroprc.cli import main

NETWORK = one_population()
PULSE = mp.Pulse("E", "current", 1, 0.1)
LINK = {"from": "E", "to": "E", "J": 0.1}


class Quantity(np.ndarray):
    """An array whose unit NumPy's conversions drop, as are those of Brian2, Astropy and Neo."""

    def __array_finalize__(self, source):
        vars(self).update(getattr(source, "__dict__", {}))


def quantity(values, **unit):
    array = np.array(values).view(Quantity)
    vars(array).update(unit)
    return array


class Wrapped:
    """As Pint's, which is no array but holds one."""

    def __init__(self, magnitude, units):
        self.magnitude, self.units, self.ndim = magnitude, units, np.ndim(magnitude)

    def __array__(self):
        return np.asarray(self.magnitude)


def labelled(values, units):
    return xr.DataArray(values, attrs={"units": units})


def series(values, units):
    column = pd.Series(values, name="t")
    column.attrs["units"] = units
    return column


def test_a_number_may_have_a_unit_or_be_a_0_d_array(cycle, adjoint):
    assert mp.Pulse("E", "current", np.array(1), "0.06 ms", "2 seconds") == mp.Pulse(
        "E", "current", 1, 0.06, 2000
    )
    assert mp.GaussianAges("0.007 s", "500 µs") == mp.GaussianAges(7, 0.5)
    assert mp.simulate_mean_field(NETWORK, 3 * cycle["period"], dt="20 us").identical(
        mp.simulate_mean_field(NETWORK, 3 * float(cycle["period"]), dt=0.02)
    )
    assert mp.simulate_network(NETWORK, "0.02 s", "1e2", np.array(3), bin_width="1 ms").identical(
        mp.simulate_network(NETWORK, 20, 100, 3, bin_width=1)
    )
    states = mp.locked_states(adjoint, LINK, ["0.002 s", cycle["period"] * 0 + 4])
    assert set(states["delay"].values) == {2, 4}
    for phases, expected in (
        (np.array(2), [0, np.pi]),
        (np.array(2.0), [2]),
        (["90 deg"], [np.pi / 2]),
        (labelled(90, "deg"), [np.pi / 2]),
    ):
        np.testing.assert_allclose(
            mp.predict_prc(adjoint, PULSE, phases, check=False)["phase"], expected
        )
    assert (
        NETWORK.with_parameters({"tau_s": cycle["period"]}).parameters()["tau_s"] == cycle["period"]
    )


IN_SECONDS = {
    "label": lambda x: labelled(x, "s"),
    "Brian2": lambda x: quantity(x, dim="s"),
    "Astropy": lambda x: quantity(x, unit="s"),
    "Neo": lambda x: quantity(x, dimensionality="s", units="1.0 s", unit=None),
    "Pint": lambda x: Wrapped(x, "second"),
    "around a quantity": lambda x: xr.DataArray(quantity(x, unit="s")),
    "timedelta": lambda x: np.round(1e6 * np.array(x)).astype("timedelta64[us]"),
}


@pytest.mark.parametrize("seconds", IN_SECONDS.values(), ids=IN_SECONDS)
def test_a_time_of_another_library_is_converted(seconds):
    one, two = seconds(0.007), seconds([0.002, 0.007])
    assert mp.Pulse("E", "current", 1, one).duration == 7
    assert mp.Waveform("E", "current", two, [0, 1]).times == (2, 7)
    assert mp.Stimulus("E", "current", np.sin, [one, 8]).breaks == (7, 8)
    assert one_population(tau=one) == one_population(tau=7) == NETWORK.with_parameters({"tau": one})
    assert read_grid(NETWORK, {"delay": two}) == {"delay": (2, 7)}
    assert one_population(sweep={"delay": two}).sweep == {"delay": (2, 7)}
    assert mp.Drive("E", "current", ([1, one], [0, 1])).waveform.times == (1, 7)
    for misuse in (
        lambda: mp.Pulse("E", "current", one, 1),
        lambda: mp.Train(PULSE, one, 10),
        lambda: read_grid(NETWORK, {"I_ext": two}),
    ):
        with pytest.raises(mp.NetworkError, match="'(s|ms|second)' is no unit of this value"):
            misuse()


@pytest.mark.parametrize(
    "times",
    [
        xr.DataArray([0, 1], {"t": ("t", [0.002, 0.007], {"units": "seconds"})}, "t")["t"],
        series([0.002, 0.007], "s"),
        series([2000, 7000], {"t": "µs", "value": "pA"}),
        pd.to_timedelta([2, 7], "ms"),
        [datetime.timedelta(milliseconds=2), pd.Timedelta("7 ms")],
        np.ma.array([2, 7], mask=False),
    ],
    ids=range(6),
)
def test_a_time_axis_keeps_its_unit(times):
    values = labelled([0, 3], "pA")  # in the unit of h, like a column that is headed so
    waveform = mp.Waveform("E", "current", times, values)
    assert (waveform.times, waveform.values) == ((2, 7), (0, 3))
    table = {"kind": "table", "h": values, "r": times, "S": labelled([[1, 2], [3, 4]], "Hz")}
    hazard = one_population(hazard=table).populations["E"].hazard
    assert (hazard.h, hazard.r, hazard.S) == ((0, 3), (2, 7), ((0.001, 0.002), (0.003, 0.004)))


def test_results_go_back_in_right(cycle, adjoint):
    hertz = 1000 / float(cycle["period"])
    natural = mp.entrainment(adjoint, mp.Drive("E"))["natural_frequency"]
    for frequency in (natural, labelled(hertz / 1000, "kHz"), labelled(hertz / 1000, "ms-1")):
        assert mp.Train(PULSE, frequency, 100).frequency == pytest.approx(hertz)
    branch = mp.steady_branch(NETWORK, "J", 1, 2, samples=2)
    weight = branch["value"][-1]
    assert NETWORK.with_parameters({"J": weight}) == one_population(J=weight) == one_population(J=2)
    assert NETWORK.with_parameters({"tau": labelled(3, "1")}) == one_population(tau=3)
    assert mp.ClosedLoop(cycle, PULSE, cycle["phase"][1]).phase == cycle["phase"].values[1]


@pytest.mark.parametrize(
    "frequency", [labelled(95.0, "rad ms-1"), labelled(95.0, "ms")], ids=[0, 1]
)
def test_a_label_that_arithmetic_has_outdated_is_refused(frequency):
    with pytest.raises(mp.NetworkError, match="label stays through arithmetic"):
        mp.Train(PULSE, frequency, 100)


MASKED = np.ma.array([1.0, 2.0], mask=[False, True])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (MASKED, "is masked"),
        (list(MASKED), "is masked"),
        (Wrapped(MASKED, "dimensionless"), "is masked"),
        (quantity([1, 2], unit="mV"), "'mV' is no unit"),
        (pd.date_range("2020", periods=2), "a date"),
    ],
    ids=range(5),
)
def test_samples_that_are_no_plain_numbers_are_refused(values, message):
    for call in (
        lambda: mp.Waveform("E", "current", [0, 1], values),
        lambda: mp.Waveform("E", "current", values, [0, 1]),
        lambda: mp.Drive("E", "current", ([0, 1], values)),
        lambda: one_population(
            hazard={"kind": "table", "h": [0, 1], "r": [0, 1], "S": [values] * 2}
        ),
    ):
        with pytest.raises(mp.NetworkError, match=message):
            call()


@pytest.mark.parametrize("values", [MASKED, quantity([1, 2], unit="mV")], ids=["masked", "mV"])
def test_a_stimulus_function_returns_plain_numbers(values):
    with pytest.raises(mp.NetworkError, match="masked|'mV'"):
        mp.Stimulus("E", "current", lambda t: values).values(np.arange(2.0))


def test_a_list_in_a_file_takes_only_its_own_unit():
    for section in (
        {"locking": {"links": LINK, "delays": ["40 Hz"]}},
        {"entrainment": {"population": "E", "amplitudes": ["2 s"]}},
    ):
        with pytest.raises(mp.NetworkError, match="is no unit of this value"):
            one_population(**section)


def test_a_frequency_in_hertz_is_read_or_warned_of(adjoint):
    given = (mp.least_power_waveform(adjoint, "E", "synapse", f) for f in ("95 Hz", 0.19 * np.pi))
    np.testing.assert_allclose(*(each["waveform"] for each in given), rtol=1e-10)
    for slip in (95, 0.095):
        with pytest.warns(mp.UnitsWarning, match="rad/ms is far from the 0.5974"):
            mp.least_power_waveform(adjoint, "E", "synapse", slip)


@pytest.mark.parametrize("released", [False, True])
@pytest.mark.parametrize(
    "cut",
    [
        lambda result: result.isel(phase=slice(None, None, result.sizes["phase"] // 16)),
        lambda result: result.isel(phase=slice(None, None, 2)),
        lambda result: result.isel(population=0),
        lambda result: result.isel(population=0, drop=True),
    ],
)
def test_a_result_that_was_cut_is_refused(cut, released):
    cycle, adjoint = solved("inhibitory_delay")
    if released:
        cycle, adjoint = (
            mp.read_result(DATA / f"format1/{name}.nc") for name in ("cycle", "adjoint")
        )
    for call in (
        lambda: mp.solve_adjoint(cut(cycle)),
        lambda: mp.predict_prc(cut(adjoint), mp.Pulse("I", "current", 1, 1)),
    ):
        with pytest.raises(mp.NetworkError, match="pass the whole result"):
            call()


@once_a_run
def amplitude():
    return mp.amplitude_response(solved("excitatory")[0])


def good_arguments(tmp_path):
    cycle, adjoint = solved("excitatory")
    return {
        "network": NETWORK,
        "cycle": cycle,
        "adjoint": adjoint,
        "amplitude": amplitude(),
        "networks": {"a": NETWORK},
        "cycles": {"a": cycle, "b": cycle},
        "adjoints": {"a": adjoint, "b": adjoint},
        "free": "J",
        "neurons": 1000,
        "stimulus": PULSE,
        "frequencies": 100,
        "fraction": 0.01,
        "result": cycle,
        "path": tmp_path / "x.nc",
        "pulse": PULSE,
        "drive": mp.Drive("E"),
        "links": LINK,
        "amplitudes": 0.1,
        "duration": 1,
        "population": "E",
        "route": "current",
        "frequency": 0.6,
        "parameter": "J",
        "low": 1,
        "high": 2,
        "ranges": {"J": (1, 2), "I_ext": (0, 1)},
        "prc": mp.read_result(DATA / "format1/direct_prc.nc"),
    }


@pytest.mark.parametrize("name", [name for name in mp.__all__ if name.islower()])
def test_every_argument_refuses_what_it_cannot_use(name, tmp_path):
    function, good = getattr(mp, name), good_arguments(tmp_path)
    listed = inspect.signature(function).parameters.items()
    parameters = {key: each for key, each in listed if each.kind is not each.VAR_POSITIONAL}
    if name in ("phase_model", "simulate_joined"):
        good["links"] = {"from": "a.E", "to": "b.E", "J": 0.1}
    signal, times = record(pulses(20))
    good |= {"signal": "E", "stimuli": times, "measured": mp.measure_prc(signal, times, RATE)}
    if name == "measure_prc":
        good["signal"] = xr.DataArray(signal, {"time": np.arange(len(signal))})
    required = {key: good[key] for key, each in parameters.items() if each.default is each.empty}
    for key, parameter in parameters.items():
        if not isinstance(parameter.default, bool):
            foreign = labelled(2, "kg"), quantity([2, 3], unit="kg"), np.ma.masked
            foreign = () if key in ("kind", "result") else foreign
            for junk in (object(), [[1j]], *foreign, *(() if key == "path" else ["sine"])):
                with pytest.raises(mp.NetworkError):
                    function(**required | {key: junk})


@pytest.mark.parametrize("dt", [0.2, 1, 2.5, 5, 10, 50])
def test_the_error_of_a_long_step_is_not_understated(dt):
    found, exact = (mp.simulate_mean_field(NETWORK, 100, dt=step) for step in (dt, 0.002))
    error = max(
        relative_error(found[name], exact[name].coarsen(time=round(dt / 0.002)).mean())
        for name in ("A", "I_s")
    )
    assert error <= found["error_estimate"] < 5 * error


def test_an_error_that_cannot_be_measured_is_not_reported():
    with pytest.warns(mp.AccuracyWarning, match="could not be measured"):
        run = mp.simulate_mean_field(one_population(I_ext=50), 50, dt=0.1)
    assert run["error_estimate"] == np.inf


def test_a_tilde_is_the_home_folder(cycle, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "net.json").write_text(NETWORK.dynamics())
    assert mp.read_network("~/net.json") == NETWORK
    mp.write_result(cycle, "~/c.nc")
    assert (tmp_path / "c.nc").exists() and mp.read_result("~/c.nc").equals(cycle)


def test_a_result_as_a_table(tmp_path):
    adjoint = solved("kinetics")[1]
    with pytest.warns(UserWarning, match="no place for Z_q;"):
        mp.write_result(adjoint, tmp_path / "out.CSV")
    rows = list(csv.DictReader((tmp_path / "out.CSV").read_text().splitlines()))
    own = [row for row in rows if row["population"] == "I"]
    for column, expected in (
        ("phase", adjoint["phase"]),
        ("Z_h", adjoint["Z_h"][1]),
        ("Z_p E.NMDA", adjoint["Z_p"][1]),
    ):
        assert [float(row[column]) for row in own] == list(expected.values)
    with pytest.raises(mp.NetworkError, match="end it in .nc or .csv"):
        mp.write_result(adjoint, tmp_path / "out.xlsx")


@pytest.mark.filterwarnings("ignore:a table has no place")
@pytest.mark.parametrize("file", sorted(DATA.glob("format1/*.nc")), ids=lambda path: path.stem)
def test_every_kind_of_result_makes_a_table(file, tmp_path):
    result = mp.read_result(file)
    mp.write_result(result, tmp_path / "out.csv")
    header, *rows = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert len(rows) == np.prod([result.sizes[name] for name in header if name in result.dims])
    assert set(header) & set(result.data_vars)


def test_the_command_never_overwrites_the_networks_own_table(tmp_path, capsys):
    table = "h,r,S\n-1,5,0.1\n-1,9,0.2\n1,5,0.3\n1,9,0.6\n"
    (tmp_path / "cell.csv").write_text(table)
    (tmp_path / "cell.yaml").write_text(
        "populations: {E: {I_ext: 0, tau_s: 9, neuron: {kind: table, file: cell.csv}}}"
    )
    assert (
        main(["prc", str(tmp_path / "cell.yaml"), "-o", f"{tmp_path}/../{tmp_path.name}/cell.csv"])
        == 2
    )
    assert "the input is read from this file" in capsys.readouterr().err
    assert (tmp_path / "cell.csv").read_text() == table


@pytest.mark.parametrize(
    "values", [range(10**15), np.broadcast_to(1.0, 10**12)], ids=["range", "array"]
)
def test_a_huge_grid_is_refused_before_it_is_read(values):
    with pytest.raises(mp.NetworkError, match="past the limit of 100,000"):
        mp.sweep_parameters(NETWORK, {"J": values})
