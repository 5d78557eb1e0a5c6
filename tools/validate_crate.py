# /// script
# requires-python = ">=3.11"
# dependencies = ["roc-validator==0.13.0", "rocrate==0.15.1"]
# ///
"""Checks a folder of results with roc-validator.

    .tools/bin/uv run tools/validate_crate.py results

The validator's dependencies clash with the project's, so it has an environment of its own. It
needs no network: it is given the JSON-LD context of RO-Crate 1.2, which ships with that
version of ro-crate-py.
"""

import io
import json
import sys
from importlib.resources import files
from unittest import mock

import requests
import urllib3
from rocrate_validator.cli import cli

CONTEXT = (files("rocrate") / "data/ro-crate.jsonld").read_bytes()


def answer(
    adapter: requests.adapters.HTTPAdapter, request: requests.PreparedRequest, **_: object
) -> requests.Response:
    """The context for its own address, and nothing for any other."""
    is_context = request.url == json.loads(CONTEXT)["@id"]
    response = urllib3.HTTPResponse(
        io.BytesIO(CONTEXT if is_context else b""),
        {"Content-Type": "application/ld+json"},
        200 if is_context else 404,
        preload_content=False,
        request_url=request.url,
    )
    return adapter.build_response(request, response)


with mock.patch("requests.adapters.HTTPAdapter.send", answer):
    cli(["-y", "validate", "--no-cache", "--no-paging", "--verbose", *sys.argv[1:]])
