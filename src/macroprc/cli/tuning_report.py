"""What `macroprc explore` and `macroprc tune` print and write."""

import json
import shlex
from pathlib import Path

import yaml

from macroprc.analyses.tuning.exploration import explore
from macroprc.analyses.tuning.targets import tune
from macroprc.errors import NetworkError
from macroprc.execution.files import write_bytes
from macroprc.network.file import Network
from macroprc.network.shared import with_names
from macroprc.results.caveats import caveat_lines
from macroprc.results.datasets import mean_field_caveats

_ESTIMATES, _SUGGESTED = 6, 3  # rough ones that are shown; knobs that a suggested command frees


def report_exploration(network: Network, file: Path, confirm: int, state: int | None) -> None:
    """The changes that bring a rhythm, and a command that goes on from them."""
    found = explore(network, confirm, state=state)
    rates = {
        name: f"{1e3 * rate:.3g}"
        for name, rate in zip(network.names, found["A"].values, strict=True)
    }
    print(f"It rests at {', '.join(f'{rate} Hz in {name}' for name, rate in rates.items())}.")
    print(f"{found.attrs['nearness']}.", *caveat_lines(found.attrs), sep="\n")
    table = found.drop_dims("population").to_dataframe()
    sure, rough = table[table["confirmed"]], table[~table["confirmed"]][:_ESTIMATES]
    width = max(map(len, table.index), default=0)
    print("\nEach of these alone brings a rhythm:" if len(sure) else "\nNo change was confirmed.")
    for name, row in sure.iterrows():
        print(
            f"  {name:{width}}  from {row['value']:g} past {row['hopf_value']:.5g}; at "
            f"{row['rhythm_value']:g} the rhythm has {row['rhythm_frequency']:.4g} Hz"
        )
    if len(rough):
        print("\nThese may, by a rough estimate:")
    for name, row in rough.iterrows():
        print(f"  {name:{width}}  from {row['value']:g} towards {row['hopf_value']:.2g}")
    # A neuron's own parameters mostly move its rate, which I_ext does too.
    ranked = map(network.parameter, table.index)
    wiring = [
        each.name
        for each in ranked
        if each.members or not (each.neurons or each.role in ("I_ext", "mean"))
    ]
    free = [network.parameter(f"{name}.I_ext").name for name in network.names] + wiring[:_SUGGESTED]
    targets = ["--rates", *(f"{name}={rate}Hz" for name, rate in rates.items())]
    hertz = f"{table['hopf_frequency'].iloc[0]:.3g}" if len(table) else "40"
    print("\nTo choose the rates and the frequency, put yours into:")
    print(
        " ",
        shlex.join(
            ["macroprc", "tune", str(file), "--free", *free, *targets, "--frequency", hertz]
        ),
    )


def _read_rates(words: list[str]) -> dict[str, str]:
    rates = {}
    for word in words:
        name, _, rate = word.rpartition("=")
        if not name or name in rates:
            raise NetworkError(f"--rates takes each population once, as in E=4Hz, not {word!r}")
        rates[name] = rate
    return rates


def report_tuning(
    network: Network, free: list[str], rates: list[str], frequency: str | None, output: Path
) -> None:
    """Tune, write the network, and say what changed."""
    tuned = tune(network, free, _read_rates(rates), frequency)
    data = with_names(tuned.to_dict())
    if output.suffix.lower() == ".json":
        text = json.dumps(data, indent=1, ensure_ascii=False) + "\n"
    else:
        text = yaml.safe_dump(
            data, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100
        )
    write_bytes(output, text.encode())
    for name in dict.fromkeys(network.parameter(each).name for each in free):
        print(f"{name}: from {network.parameters()[name]:g} to {tuned.parameter(name).value:.7g}")
    for line in caveat_lines(mean_field_caveats(tuned)):
        print(line)
    print(f"wrote {output}, which meets the targets; see it with:")
    print(" ", shlex.join(["macroprc", "prc", str(output), "-o", str(output.with_suffix(".png"))]))
