"""Search for every stable rhythm of a network."""

from macroprc import find_rhythms
from macroprc.study.job import Job

# How the names begin of the results that a network has even then.
WITHOUT_RHYTHM = (
    *("rhythms", "verdict", "steady.", "activity", "ringing", "summary"),
    *("sweep", "coupling"),
)


def main(job: Job) -> None:
    rhythms = find_rhythms(job.network, job.seed() if job.network.sampled else 0)
    verdict = rhythms.attrs.get("no_rhythm", f"{rhythms.sizes['rhythm']} stable rhythm(s)")
    folder = job.outputs[0].parent
    if "no_rhythm" in rhythms.attrs:
        files = {path: path.relative_to(folder).parts[0] for path in folder.rglob("*.*")}
        job.retire(path for path, name in files.items() if not name.startswith(WITHOUT_RHYTHM))
    else:
        job.retire([*folder.glob("activity.nc"), *folder.glob("ringing.nc")])
    job.write(rhythms)
    job.publish(job.outputs[1], f"{verdict}\n".encode())
