"""Search for every stable rhythm of a network."""

from macroprc import find_rhythms
from macroprc.study.job import Job


def main(job: Job) -> None:
    rhythms = find_rhythms(job.network)
    verdict = rhythms.attrs.get("no_rhythm", f"{rhythms.sizes['rhythm']} stable rhythm(s)")
    folder = job.outputs[0].parent
    if "no_rhythm" in rhythms.attrs:
        kept = (
            "rhythms",
            "verdict",
            "steady.",
            "activity",
            "ringing",
            "summary",
            "sweep",
            "coupling",
        )
        job.retire(
            p
            for p in list(folder.rglob("*.*"))
            if not p.relative_to(folder).parts[0].startswith(kept)
        )
    else:
        job.retire([*folder.glob("activity.nc"), *folder.glob("ringing.nc")])
    job.write(rhythms)
    job.publish(job.outputs[1], f"{verdict}\n".encode())
