# /// script
# requires-python = ">=3.11"
# dependencies = ["roc-validator==0.13.0", "rocrate==0.16.0"]
# ///
"""Checks a folder of results with roc-validator.

    .tools/bin/uv run tools/validate_crate.py results

The validator's dependencies clash with the project's, so it has an environment of its own. It
needs no network: for the JSON-LD context of any version of RO-Crate, it is given the one
that ships with ro-crate-py. That is of version 1.3, which keeps the terms of 1.2.
"""

import io
import re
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
    """The context for the address of one, and nothing for any other."""
    is_context = re.fullmatch(r"https://w3id.org/ro/crate/[\d.]+/context", request.url or "")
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
