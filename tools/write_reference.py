"""Writes what follows from the code: the JSON schemas, and the manual's reference and gallery."""

import inspect
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import macroprc
from macroprc.formulas.parser import FUNCTIONS
from macroprc.network.file import Network
from macroprc.study.config import StudyConfig
from macroprc.study.recordings import RecordingFile

ROOT = Path(__file__).resolve().parents[1]
NOTE = "<!-- Written by tools/write_reference.py. Edit the code, not this page. -->"
_BOUNDS = {
    "minimum": "≥",
    "exclusiveMinimum": ">",
    "exclusiveMaximum": "<",
    "ge": "≥",
    "gt": ">",
    "lt": "<",
}


def describe(schema: dict[str, Any]) -> str:
    """The kind of value that a key takes."""
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        return f"[{name}](#{name.lower()})"
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return " or ".join(describe(option) for option in options if option.get("type") != "null")
    if choices := schema.get("enum") or ("const" in schema and [schema["const"]]):
        return " or ".join(f"`{choice}`" for choice in choices)
    if schema.get("type") == "array":
        return f"list of {describe(schema['items'])}" if "items" in schema else "pair"
    if isinstance(schema.get("additionalProperties"), dict):
        return f"{describe(schema['additionalProperties'])} by name"
    kind = schema.get("unit") or {"string": "text", "null": "path"}.get(
        schema["type"], schema["type"]
    )
    return " ".join(
        [kind, *(f"{sign} {schema[key]:g}" for key, sign in _BOUNDS.items() if key in schema)]
    )


def sections(schema: dict[str, Any]) -> Iterator[str]:
    """A heading and a table for each section of a schema, the root first."""
    for name, section in {schema["title"]: schema, **schema["$defs"]}.items():
        yield f"## {name}\n\n{' '.join(section['description'].split())}\n"
        yield "| Key | Value | Default | Meaning |\n|---|---|---|---|"
        for key, field in section["properties"].items():
            default = "required" if key in section.get("required", ()) else field.get("default")
            if default != "required":
                default = (
                    ""
                    if default in (None, []) or isinstance(default, dict)
                    else f"`{json.dumps(default)}`"
                )
            yield f"| `{key}` | {describe(field)} | {default} | {field.get('description', '')} |"
        yield ""


def signature(name: str, item: Any) -> str:
    """A call without its annotations."""
    plain = [p.replace(annotation=p.empty) for p in inspect.signature(item).parameters.values()]
    return name + str(inspect.Signature([p for p in plain if p.name != "self"]))


def api() -> Iterator[str]:
    """Every public name, with its docstring."""
    for name in sorted(
        macroprc.__all__,
        key=lambda name: (name.endswith(("Error", "Warning")), name[0].islower(), name),
    ):
        item = getattr(macroprc, name)
        yield f"## {name}\n"
        if inspect.isclass(item) and issubclass(item, BaseException):
            yield f"A {' and a '.join(f'`{base.__name__}`' for base in item.__bases__)}.\n"
        elif item is macroprc.Behaviour:
            yield f"One of {', '.join(f'`{word}`' for word in item)}.\n"
        elif item is not Network:
            yield f"```python\n{signature(name, item)}\n```\n"
        yield f"{inspect.getdoc(item)}\n"
        for method in (
            ("from_dict", "to_dict", "parameters", "with_parameters") if item is Network else ()
        ):
            function = getattr(Network, method)
            yield f"- `{signature(method, function)}`: {inspect.getdoc(function)}"
        if item is Network:
            yield ""


def gallery() -> Iterator[str]:
    """Each shipped network, with its picture and its file."""
    yield "# Gallery\n"
    yield "These are the networks of a study that `macroprc init` makes, in `config/networks/`."
    yield "Each picture is what `macroprc prc FILE -o FILE.png` draws, and"
    yield "[Concepts](concepts.md) explains its curves.\n"
    for file in sorted((ROOT / "config/networks").glob("*.yaml")):
        yield f"## {file.stem}\n\n![{file.stem}](images/gallery/{file.stem}.png)\n"
        yield f"```yaml\n{file.read_text('utf-8')}```\n"
    yield "## Published models\n"
    yield "`macroprc example NAME` writes each with its citation, and the target `published`"
    yield "draws this page.\n\n![The PRCs of the published models](images/published.png)\n"


def results_page(results: dict[str, Any]) -> str:
    """Every variable of each kind of result. A further kind of neuron lists only what it adds."""
    lines = [
        NOTE,
        "# Variables of results\n",
        "Each variable also carries its meaning and its unit, as `long_name` and `units`.",
        "A unit of 1 means none, or that of your hazard's input. Where single neurons are stepped,",
        "a spiking result also has the `step_error` that [its function](api.md) describes.\n",
    ]
    for name in sorted(results):
        own, base = results[name], results[name.partition(",")[0]]
        lines += [f"## {name}\n", "| Variable | By | Unit | Meaning |\n|---|---|---|---|"]
        for key, each in {**own.data_vars, **own.coords}.items():
            if key not in ("population", "synapse") and (own is base or key not in base.variables):
                by = ", ".join(each.dims) if key in own.data_vars else "(an axis)"
                meaning = each.attrs["long_name"]
                lines.append(f"| `{key}` | {by} | {each.attrs.get('units', '')} | {meaning} |")
        lines.append("")
    return "\n".join(lines)


def pages() -> dict[str, str]:
    """Each file's content, by its path."""
    network, config = Network.model_json_schema(), StudyConfig.model_json_schema()
    functions = ", ".join(f"`{name}`" for name in FUNCTIONS)
    texts = {
        "docs/reference/network-file.md": [
            "# The network file\n",
            "[Describing a network](../networks.md) explains the model and how to write values.",
            f"A formula may call {functions}.\n",
            *sections(network),
        ],
        "docs/gallery.md": list(gallery()),
        "docs/reference/config.md": [
            "# config/config.yaml\n",
            *sections(config),
            *sections({"$defs": {}} | RecordingFile.model_json_schema()),
        ],
        "docs/reference/api.md": [
            "# Python API\n",
            "Import everything from `macroprc`. Results are `xarray.Dataset`s with units. Each",
            "carries its network, so one read back from netCDF works as an argument.\n",
            *api(),
        ],
    }
    files = {
        path: re.sub(r"\n+$", "\n", "\n".join([NOTE, *lines])) for path, lines in texts.items()
    }
    for name, schema in (("network", network), ("config", config)):
        files[f"workflow/schemas/{name}.schema.json"] = (
            json.dumps(schema, indent=1, ensure_ascii=False) + "\n"
        )
    return files


if __name__ == "__main__":
    from every_result import every_result

    for path, text in (
        pages() | {"docs/reference/results.md": results_page(every_result())}
    ).items():
        (ROOT / path).parent.mkdir(exist_ok=True)
        (ROOT / path).write_text(text, "utf-8")
