"""What the emitter's and the readers' requests share: the certificates, and how an answer is read."""

from __future__ import annotations

import functools
import ssl
from typing import Any

import httpx

from ._encoding import decode_json
from ._errors import RunfeedError


def tls_context() -> ssl.SSLContext:
    return _tls_context(ssl.SSLContext)


@functools.cache
def _tls_context(kind: type) -> ssl.SSLContext:
    """Loading the certificates takes far longer than a request. gevent's patch brings a `kind` of its own."""
    return httpx.create_ssl_context()


def tenant_header(tenant: str | None) -> dict[str, str]:
    return {} if tenant is None else {"runfeed-tenant": tenant}


def body_of(response: httpx.Response) -> Any:
    body = _json_of(response) if response.is_success else None
    if body is None:
        raise error_of(response)
    return body


def error_of(response: httpx.Response) -> RunfeedError:
    if response.is_success:
        return RunfeedError("invalid_request", f"The answer from {response.url} is not Runfeed's. Check the URL.")
    error = RunfeedError.from_problem(_json_of(response), response.status_code)
    if (seconds := response.headers.get("retry-after", "")).isdecimal():
        error.details.setdefault("retry_after", int(seconds))
    return error


def _json_of(response: httpx.Response) -> Any:
    try:
        return decode_json(response.content)
    except ValueError:
        return None
