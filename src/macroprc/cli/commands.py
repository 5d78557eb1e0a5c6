"""The `macroprc` command. Each subcommand imports what it needs, so that `--help` is instant."""

import argparse
import gc
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from macroprc import __version__
from macroprc.arguments.names import user_path
from macroprc.cli.options import command_parser
from macroprc.errors import MacroPRCError, NetworkError, exit_status
from macroprc.execution.files import require_replaceable, require_writable
from macroprc.execution.progress import notices_shown

if TYPE_CHECKING:
    from macroprc.network.file import Network

_RESULTS = ".csv", ".nc", ".png", ".pdf", ".svg"


def _require_output(output: Path, suffixes: Sequence[str], sources: Sequence[Path]) -> None:
    """One of these kinds must be writable, and none of the files that are read."""
    from macroprc.results.storage import require_no_input, require_suffix

    require_suffix(output, suffixes)
    if os.path.exists(output) and any(each.exists() and output.samefile(each) for each in sources):
        raise NetworkError(f"{output}: the input is read from this file; write to another")
    require_no_input(output)
    require_writable(require_replaceable(output).parent)


def _read(file: Path, output: Path | None = None, suffixes: Sequence[str] = ()) -> "Network":
    """A network, once it is sure that an output of one of these kinds may be written."""
    from macroprc.network.document import read_document
    from macroprc.network.file import Network, validate

    document = read_document(file)
    network = validate(Network, document)
    if output:
        _require_output(output, suffixes, [file, *document.tables])
    return network


@contextmanager
def _about(file: Path) -> Iterator[None]:
    """Name a file in any error."""
    try:
        yield
    except MacroPRCError as error:
        raise type(error)(f"{file}: {error}") from None


def _prc(given: argparse.Namespace) -> int:
    network = _read(given.file, given.output, _RESULTS)

    from macroprc.cli.prc_report import report_prc

    with _about(given.file):
        network = network.with_method(given.method) if given.method else network
        report_prc(
            network, given.file.stem, given.tolerance, given.output, given.all_rhythms, given.seed
        )
    return 0


def _explore(given: argparse.Namespace) -> int:
    network = _read(given.file)

    from macroprc.cli.tuning_report import report_exploration

    with _about(given.file):
        report_exploration(network, given.file, given.confirm, given.state)
    return 0


def _require_new(output: Path) -> None:
    if os.path.lexists(output):
        raise NetworkError(
            f"{output} is there already, and a network file is never replaced; "
            "delete it, or name another with -o"
        )
    require_writable(output.parent)


def _import(given: argparse.Namespace) -> int:
    from macroprc.cli.new_networks import report_import
    from macroprc.results.storage import require_suffix

    output = given.output or Path(f"{given.script.stem}.yaml")
    require_suffix(output, (".yaml", ".yml"))
    _require_new(output)
    with _about(given.script):
        report_import(given.script, given.arguments, given.python, given.check, output)
    return 0


def _example(given: argparse.Namespace) -> int:
    from macroprc.cli.new_networks import list_examples, write_example

    if given.name is None:
        list_examples()
    else:
        _require_new(output := given.output or Path(f"{Path(given.name).stem}.yaml"))
        write_example(given.name, output)
    return 0


def _tune(given: argparse.Namespace) -> int:
    output = given.output or given.file.with_name(f"{given.file.stem}_tuned.yaml")
    network = _read(given.file, output, (".yaml", ".yml", ".json"))
    _require_new(output)

    from macroprc.cli.tuning_report import report_tuning

    with _about(given.file):
        report_tuning(network, given.free, given.rates, given.frequency, output)
    return 0


def _require_no_recording(output: Path) -> None:
    """Any table but an earlier result may be one."""
    if output.suffix.lower() == ".csv" and output.is_file():
        with output.open("rb") as file:
            if not b"phase,phase_shift".startswith(file.read(17)):
                raise NetworkError(f"{output}: this may be a recording; write to another file")


def _measure(given: argparse.Namespace) -> int:
    if given.output:
        _require_output(given.output, _RESULTS, [given.recording, user_path(given.stimuli or "")])
        _require_no_recording(given.output)
    network = given.model and _read(given.model, given.output, _RESULTS)

    from macroprc.cli.measure_report import report_measurement
    from macroprc.recordings.files import measure_file
    from macroprc.recordings.fit import fit_model

    settings, fit = (
        {key: getattr(given, key) for key in ("sampling_rate", "band", "blank", "wait")},
        None,
    )
    with _about(given.recording):
        prc = measure_file(given.recording, given.channel, given.stimuli, Path(), **settings)
    if network:
        if given.signal is None:
            print(f"Without --signal, the electrode sees the activity of {network.names[0]}.")
        with _about(given.model):
            fit = fit_model(
                prc,
                network,
                given.signal or network.names[0],
                latency=given.latency,
                seed=given.seed,
            )
    report_measurement(prc, fit, given.output)
    return 0


def _init(given: argparse.Namespace) -> int:
    from macroprc.study.folder import create_study

    for path in create_study(given.folder, given.bare):
        print(f"kept your own {path}")
    print(f"{given.folder} is a study: add networks to config/networks/ there, then `macroprc run`")
    return 0


def _upgrade(given: argparse.Namespace) -> int:
    from macroprc.study.folder import upgrade_study

    for change in upgrade_study(given.folder):
        print(change)
    print(f"{given.folder} is a study of macroprc {__version__}")
    return 0


def _audit(given: argparse.Namespace) -> int:
    from macroprc.execution.workers import usable_cores
    from macroprc.study.audit import OTHER_RELEASE, Audit
    from macroprc.study.compare import compare_results, is_whole
    from macroprc.study.runs import recomputed

    if given.clean:
        for name in Audit(given.folder).clean():
            print(f"removed results/{name}")
    audit = Audit(given.folder)
    if given.trace:
        print(*audit.trace(given.trace), sep="\n")
    findings = audit.findings()
    if given.against:
        findings += compare_results(audit.results, given.against / "results")
    if given.recompute and (names := list(filter(is_whole, audit.current()))):
        with recomputed(given.folder, names, usable_cores()) as results:
            differences = compare_results(audit.results, results, names)
        findings = [each for each in findings if each.kind != OTHER_RELEASE] + differences
    for finding in findings:
        print(finding)
    compared = " and agree with the other run" if given.against or given.recompute else ""
    print(
        f"{len(findings)} finding(s)"
        if findings
        else f"all {len(audit.hashes)} results hold{compared}"
    )
    return 1 if findings else 0


_COMMANDS = {
    each.__name__.removeprefix("_"): each
    for each in (_prc, _explore, _tune, _import, _example, _measure, _init, _upgrade, _audit)
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    try:
        if words[:1] == ["run"]:
            from macroprc.study.runs import snakemake_command

            command = snakemake_command(words[1:])
            os.execv(command[0], command)
        given = command_parser().parse_args(words)
        with warnings.catch_warnings(), notices_shown():
            warnings.showwarning = lambda message, *_: print(f"warning: {message}", file=sys.stderr)
            return _COMMANDS[given.command](given)
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (MacroPRCError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return exit_status(error)
    except KeyboardInterrupt:
        return 130


def command() -> None:
    """The installed command."""
    gc.set_threshold(200_000)  # collecting during the imports would add a fifth to `prc`
    if sys.argv[1:2] in (["prc"], ["explore"], ["tune"]):  # starting idle threads would add a tenth
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    status = main()
    gc.freeze()
    sys.exit(status)
