"""All that the workflow needs of Snakemake beyond its documented interface.

Only this file uses such names, for which pyproject.toml bounds Snakemake's version.
"""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

_CANCEL = "workflow/profiles/generic/cancel.sh"


def local_cores(workflow: Any) -> int | None:
    """Those of `--cores`, if it was given and all jobs share them."""
    is_local = workflow.is_main_process and not workflow.non_local_exec
    return workflow._cores if is_local else None


class Run:
    """A run of Snakemake. Make it in a file of workflow/rules/, from the global `workflow`."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        # The folder of workflow/ and scripts/, which need not be the working directory.
        self.root = Path(workflow.current_basedir.get_path_or_uri(secret_free=True)).parents[1]
        # Where a workflow that takes this one as a module puts its files.
        self.prefix = Path(workflow.modifier.path_modifier.prefix or "")
        # On a cluster, each job reads the workflow again in a process of its own.
        self.is_main: bool = workflow.is_main_process
        # Those named by `--sdm`, such as "CONDA".
        self.deployments = {each.name for each in workflow.deployment_settings.deployment_method}

    @property
    def is_local(self) -> bool:
        """Whether the jobs run on this machine."""
        return not self._workflow.non_local_exec

    def outputs_of(
        self, input_function: Callable[..., Any], wildcards: Mapping[str, str]
    ) -> list[str]:
        """The files of the job that calls an input function."""
        rules = self._workflow.rules
        callers = (rule for rule in rules if any(file is input_function for file in rule.input))
        values = dict(wildcards.items())
        return [str(file.apply_wildcards(values)) for rule in callers for file in rule.output]

    def remake(self, output: str) -> None:
        """Have a file made again. A rule's `params` would do so only where .snakemake/ is kept."""
        self._workflow.dag.forcefiles.add(output)

    def announce(self, file: Path) -> None:
        """Say that a file exists, since Snakemake may have listed its folder before it did."""
        self._workflow.iocache.exists_local[str(file)] = True

    def made(self) -> Iterator[str]:
        """The files of the jobs that have finished."""
        return (str(file) for job in self._workflow.dag.finished_jobs for file in job.output)

    def locate_cancel_command(self) -> None:
        """Snakemake calls it without a shell, from the folder that `--directory` names."""
        settings = self._workflow.executor_settings
        if getattr(settings, "cancel_cmd", None) == _CANCEL:
            settings.cancel_cmd = str(self.root.resolve() / _CANCEL)

    def lift_default_job_rate(self) -> None:
        """Drop the limit of 100 jobs a second, which no local run comes near.

        For it, each finished job leaves a timer that wakes the scheduler every second from then on.
        Late in a study, that takes a large part of a core.
        """
        scheduler = self._workflow.scheduler
        limiter = scheduler.job_rate_limiter
        if limiter and (limiter.max_jobs, limiter.timespan) == (100, 1):
            scheduler.job_rate_limiter = None
