"""Predict what a closed loop does, and the waveform that would do more with least power."""

from math import tau

from macroprc import least_power_suppression, predict_closed_loop, predict_prc
from macroprc.stimuli.shapes import from_section
from macroprc.study.job import Job


def main(job: Job) -> None:
    (adjoint, amplitude), section = job.read(), job.section()
    pulse, latency = from_section(section["pulse"]), section["latency"]
    observed = section.get("observed", str(adjoint["population"].values[0]))
    count = max(adjoint.sizes["phase"], 128)
    predicted = predict_closed_loop(amplitude, pulse, count, observed=observed, latency=latency)
    entering = predicted["phase"].values + tau * latency / float(adjoint["period"])
    shifts = predict_prc(adjoint, pulse, entering, check=False)["phase_shift"]
    entry = section["pulse"]["population"], section["pulse"]["route"]
    job.write(
        predicted.assign(phase_shift=shifts.variable),
        least_power_suppression(amplitude, *entry, section.get("suppression"), observed=observed),
    )
