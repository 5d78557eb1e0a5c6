import gc
import json
import os
import pickle
import shutil
import signal
import tempfile
from functools import cache, wraps
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock
from hypothesis import settings
from studies import make_study, snakemake

import macroprc as mp

ROOT = Path(__file__).resolve().parents[1]
DATA = ROOT / "tests" / "data"
REFERENCE = json.loads((DATA / "cycles.json").read_text())

NEURONS = json.loads((DATA / "neurons.json").read_text())
RATES = json.loads((DATA / "rates.json").read_text())
NAMED_KINDS = "adex", "izhikevich", "wang_buzsaki", "traub_miles"  # `equations`, and always sampled

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

gc.set_threshold(50_000)  # each collection walks all that Numba has compiled

# A shell's background job ignores Ctrl-C, and so would the processes that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--external", action="store_true", help="also use conda, Slurm and SGE")


def pytest_configure(config):
    if "PYTEST_XDIST_WORKER" not in os.environ:
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        os.environ["MACROPRC_TEST_RESULTS"] = folder.name


def once_a_run(function):
    """Like `cache`, but all workers share the results."""

    @cache
    @wraps(function)
    def shared(*arguments, **named):
        name = f"{function.__module__}.{function.__name__}{arguments}{named}"
        file = Path(os.environ["MACROPRC_TEST_RESULTS"], name)
        with FileLock(f"{file}.lock"):
            if not file.exists():
                file.write_bytes(pickle.dumps(function(*arguments, **named)))
            return pickle.loads(file.read_bytes())

    return shared


def pytest_collection_modifyitems(config, items):
    for item in items:
        if "external" in item.keywords and not config.getoption("--external"):
            item.add_marker(pytest.mark.skip(reason="opt in with --external"))


def one_population(I_ext=2, J=15, tau=5, T_ref=10, tau_s=10, delay=0, hazard=None, **sections):
    """The paper's network, or a variation of it."""
    hazard = hazard or {"kind": "exp_recovery", "T_ref": T_ref, "tau": tau}
    return mp.Network.from_dict(
        {
            "populations": {"E": {"I_ext": I_ext, "tau_s": tau_s, "hazard": hazard}},
            "connections": [{"from": "E", "to": "E", "J": J, "delay": delay}],
            **sections,
        }
    )


def reference_network(name):
    return mp.Network.from_dict((REFERENCE | NEURONS | RATES)[name]["network"])


@once_a_run
def solved(name):
    """The cycle and adjoint of a reference network."""
    cycle = mp.find_cycle(reference_network(name))
    return cycle, mp.solve_adjoint(cycle)


@once_a_run
def beta_loop():
    """The shipped network's cycle, adjoint and amplitude response."""
    cycle = mp.find_cycle(mp.read_network(ROOT / "config/networks/beta_loop.yaml"))
    return cycle, mp.solve_adjoint(cycle), mp.amplitude_response(cycle)


def biphasic(population, route, amplitude, width=0.06):
    return [
        mp.Pulse(population, route, sign * amplitude, width, width * (sign < 0)) for sign in (1, -1)
    ]


def period_slope(network, name, step=1e-3):
    """Fourth-order differences of solves from scratch, one-sided at 0."""
    value = network.parameters()[name]
    stencil = {-2: 1, -1: -8, 1: 8, 2: -1} if value else {0: -25, 1: 48, 2: -36, 3: 16, 4: -3}
    periods = [
        float(mp.find_cycle(network.with_parameters({name: value + k * step}))["period"])
        for k in stencil
    ]
    return np.dot(list(stencil.values()), periods) / (12 * step)


def at_phases(curves, count=16):
    """Trigonometric interpolation at equally spaced phases, written apart from the package's."""
    values = np.asarray(curves)
    size = values.shape[-1]
    waves = np.exp(2j * np.pi * np.outer(np.fft.fftfreq(size, 1 / size), np.arange(count)) / count)
    return (np.fft.fft(values) @ waves).real / size


def relative_error(found, expected):
    """The largest error of any curve, over that curve's peak."""
    found, expected = np.asarray(found), np.asarray(expected)
    return (np.abs(found - expected) / np.abs(expected).max(axis=-1, keepdims=True)).max()


@pytest.fixture
def cycle():
    return solved("excitatory")[0]


@pytest.fixture
def adjoint():
    return solved("excitatory")[1]


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """The study, built once for all workers."""
    shared = tmp_path_factory.getbasetemp()
    folder = (shared.parent if "PYTEST_XDIST_WORKER" in os.environ else shared) / "built study"
    with FileLock(f"{folder}.lock"):
        if not folder.exists():
            snakemake(make_study(folder))
    return folder


@pytest.fixture
def study(built, tmp_path):
    """A moved copy, without Snakemake's own records."""
    return Path(
        shutil.copytree(built, tmp_path / "moved", ignore=shutil.ignore_patterns(".snakemake"))
    )


def lopsided():
    """No two synaptic times, delays or weights are equal, so no source can pass for a target."""
    data = reference_network("ei").with_parameters({"E.tau_s": 9, "I.tau_s": 4}).to_dict()
    for connection, delay in zip(data["connections"], (0.3, 1.1, 2.3, 0.7), strict=True):
        connection["delay"] = delay
    return mp.Network.from_dict(data)
