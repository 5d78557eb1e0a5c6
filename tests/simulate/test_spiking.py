import numba
import numpy as np
import pytest
from conftest import one_population, reference_network, solved
from scipy import stats

import macroprc as mp
from macroprc.numerics.kernels import variates

TABLE = {
    "kind": "table",
    "h": [-1, 0, 1, 2],
    "r": [2, 4, 6, 8],
    "S": np.outer(np.exp([-1, 0, 1, 2]), [0, 0.1, 0.2, 0.3]).tolist(),
}


def intervals(run):
    """Each neuron's second interval, so that the run's end does not favour short ones."""
    times, labels = run["spike_time"].values, run["spike_neuron"].values
    order = np.lexsort((times, labels))
    first = np.flatnonzero(np.diff(labels[order], prepend=-1))
    return times[order][first + 2] - times[order][first + 1]


@pytest.mark.parametrize(
    ("hazard", "spent"),
    [
        ({"kind": "exp_recovery", "T_ref": 3.3, "tau": 0}, lambda r: r - 3.3),
        ({"kind": "exp_recovery", "T_ref": 0, "tau": 2}, lambda r: r + 2 * np.expm1(-r / 2)),
        (
            {"kind": "gamma", "shape": 3.5, "rate": 0.8, "T_ref": 1},
            lambda r: -stats.gamma.logsf(0.8 * (r - 1), 3.5),
        ),
        (
            {"kind": "formula", "rate": "0.5 + 0.4*cos(3*r)"},
            lambda r: r / 2 + 0.4 * np.sin(3 * r) / 3,
        ),
        ({"kind": "formula", "rate": "r^2 / 9"}, lambda r: r**3 / 27),
        (TABLE, lambda r: np.where(r < 8, (r - 2) ** 2 / 40, 0.9 + 0.3 * (r - 8))),
    ],
)
def test_intervals_have_the_exact_distribution(hazard, spent):
    run = mp.simulate_network(one_population(0, 0, hazard=hazard), 90, 30_000, sample=30_000)
    assert stats.kstest(spent(intervals(run)), "expon").pvalue > 0.005


def test_a_lone_neuron_that_excites_itself():
    """Each spike moves h by a lot, so this fails if a bound outlives its range of h."""
    network = one_population(-1, 6, 0, T_ref=1, tau_s=3, delay=0.4)
    times = mp.simulate_network(network, 12_000, 1)["spike_time"].values
    current, spent = 0.0, []
    for interval in np.diff(times):
        current += 2 * np.exp(0.4 / 3)
        age = np.linspace(1, interval, 400)
        spent.append(np.trapezoid(np.exp(-1 + current * np.exp(-age / 3)), age))
        current *= np.exp(-interval / 3)
    assert len(spent) > 3000
    assert stats.kstest(spent, "expon").pvalue > 0.005


@pytest.mark.parametrize(
    ("name", "neurons"),
    [("ei", {"E": 80_000, "I": 40_000}), ("inhibitory_delay", 100_000), ("softplus", 100_000)],
)
@pytest.mark.parametrize("sampler", ["exact", "cohort"])
def test_large_networks_follow_the_mean_field(name, neurons, sampler):
    network = reference_network(name)
    first = network.names[0]
    stimulus = [
        mp.Pulse(first, "synapse", 3, 5, 12),
        mp.Stimulus(first, "current", lambda t: 0.3 * np.sin(t)),
    ]
    field = mp.simulate_mean_field(network, 50, stimulus, dt=0.01, start=solved(name)[0])
    run = mp.simulate_network(
        network,
        50,
        neurons,
        stimulus=stimulus,
        start=solved(name)[0],
        bin_width=0.5,
        sampler=sampler,
    )
    assert run.attrs["sampler"] == sampler
    expected = field["A"].coarsen(time=50).mean().values
    noise = np.sqrt(expected.max(axis=1) / (0.5 * run["neurons"].values))
    assert (np.abs(run["A"].values - expected).max(axis=1) < 5 * noise).all()


def test_the_seed_alone_decides():
    first, again, other = (
        mp.simulate_network(one_population(), 40, 500, seed) for seed in (3, 3, 4)
    )
    assert first.identical(again)
    assert not np.array_equal(first["A"], other["A"])
    rebinned = mp.simulate_network(one_population(), 40, 500, 3, bin_width=1)
    np.testing.assert_array_equal(rebinned["spike_time"], first["spike_time"])


@pytest.mark.parametrize("T_ref", [4.93, 0])
def test_cohort_sampler_has_the_exact_samplers_statistics(T_ref):
    network = one_population(-1, -10, 2, T_ref=T_ref, tau_s=4, delay=1)
    runs = [mp.simulate_network(network, 8200, 500, bin_width=1, sampler="exact")]
    runs.append(mp.simulate_network(network, 8200, 500, bin_width=1, sampler="cohort", dt=0.1))
    exact, cohort = (run["A"].values[0, 200:] for run in runs)
    assert cohort.mean() == pytest.approx(exact.mean(), rel=2e-3)
    power = [
        np.square(np.abs(np.fft.rfft(A)[1:])).reshape(4, -1).mean(axis=1) for A in (exact, cohort)
    ]
    np.testing.assert_allclose(power[1], power[0], rtol=0.2)


def test_a_billion_neurons_use_the_cohort_sampler():
    run = mp.simulate_network(one_population(), 50, 10**9)
    field = mp.simulate_mean_field(one_population(), 50, dt=0.002)["A"].coarsen(time=50).mean()
    assert run.attrs["sampler"] == "cohort"
    assert (
        np.abs(run["A"].values - field.values).max()
        < 2 * float(run["step_error"]) * float(field.max()) + 5e-4
    )


def test_period_and_prc_agree_with_the_mean_field(cycle):
    pulse = mp.Pulse("E", "synapse", 8, 0.8)
    found = mp.spiking_prc(cycle, pulse, [1.0, 4.5], 3000, trials=16, threads=2)
    expected = mp.direct_prc(cycle, pulse, [1.0, 4.5])["phase_shift"]
    assert (np.abs(found["phase_shift"] - expected) < 3 * found["uncertainty"]).all()
    assert abs(found["period"] - cycle["period"]) < 3 * found["period_uncertainty"]
    # Independent trials would spread by the diffusion of two phases over the run.
    independent = np.sqrt(2 * 0.003375 / 3000 * 110 * float(cycle["period"]) / 16)
    assert found["uncertainty"].max() < independent / 2


def test_threads_give_the_same_trials():
    cycle, pulse = solved("inhibitory_delay")[0], mp.Pulse("I", "current", 1, 1)
    assert mp.spiking_prc(cycle, pulse, 2, 400, 3).identical(
        mp.spiking_prc(cycle, pulse, 2, 400, 3, threads=2)
    )


def test_phase_diffusion_is_the_adjoints():
    cycle, adjoint = solved("inhibitory_delay")
    found = mp.measure_phase_noise(cycle, 1000, 40, threads=2)
    assert (
        abs(found["diffusion"] - mp.phase_noise(adjoint, 1000)["diffusion"])
        < 3 * found["uncertainty"]
    )
    assert found["uncertainty"] < 0.1 * found["diffusion"]


def test_a_hazard_without_a_bound_is_an_error():
    network = one_population(
        0, 0, hazard={"kind": "formula", "rate": "0.01 + 1e-3 / abs(r - 5.0001)^0.5"}
    )
    with pytest.raises(mp.ConvergenceError, match="no finite bound"):
        mp.simulate_network(network, 20, 50)


def test_a_violated_bound_is_an_error():
    from macroprc.formulas import operations as op

    network = one_population(0, 0, hazard=TABLE | {"T_ref": 2.5})
    program = network.populations["E"].hazard.compiled().program
    offset = int(program.values[program.steps[:, 0] == op.SPLINE].max())
    cells = program.data[offset + 2 + int(program.data[offset : offset + 2].sum()) :].reshape(
        -1, 18
    )
    cells[:, 16:] *= -1e-3  # spoil the bounds on the slopes
    with pytest.raises(mp.ConvergenceError, match="exceeded its bound"):
        mp.simulate_network(network, 200, 300)


def test_the_ziggurat_draws_exponential_variates():
    draw = numba.njit(lambda state, count: [variates.exponential(state[0]) for _ in range(count)])
    found = np.array(draw(np.zeros(1, [("stream", np.uint64)]), 3_000_000))
    assert stats.kstest(found, "expon").pvalue > 0.005
    tail = found[found > 7] - 7
    assert stats.kstest(tail, "expon").pvalue > 0.005
    assert len(tail) == pytest.approx(len(found) * np.exp(-7), rel=0.06)
