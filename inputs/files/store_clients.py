"""Connects to an object store through PyArrow, with the settings that the environment gives."""

import datetime
import os
import re
import urllib.parse
from typing import Any

from inputs.errors import InputError

_CONNECT_SECONDS, _SILENT_SECONDS, _ATTEMPTS = 10, 60, 5
_RETRY_TIME_LIMIT = datetime.timedelta(seconds=_SILENT_SECONDS)  # Google's client would try for 15 minutes
# Each scheme, with the kind of store that it names.
SCHEMES = {"s3": "s3", "s3a": "s3", "gs": "gs", "gcs": "gs", "az": "az", "abfs": "az", "abfss": "az"}


def _s3() -> Any:
    from pyarrow import fs

    attempts = os.environ.get("AWS_MAX_ATTEMPTS", "")
    options = {
        "region": os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION") or None,
        "connect_timeout": _CONNECT_SECONDS,
        "request_timeout": _SILENT_SECONDS,
        "retry_strategy": fs.AwsStandardS3RetryStrategy(int(attempts) if attempts.isdecimal() else _ATTEMPTS),
    }
    if endpoint := os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL"):
        if not re.fullmatch(r"https?://[^@?\s]+", endpoint):
            raise InputError(
                "AWS_ENDPOINT_URL must be the store's address alone, such as https://store.example:9000. "
                "Put the credentials in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
            )
        options["scheme"], _, options["endpoint_override"] = endpoint.rstrip("/").partition("://")
    if certificates := os.environ.get("AWS_CA_BUNDLE"):
        options["tls_ca_file_path"] = certificates
    return fs.S3FileSystem(**options)


def _google() -> Any:
    from pyarrow import fs

    if emulator := os.environ.get("STORAGE_EMULATOR_HOST"):
        address = urllib.parse.urlsplit(emulator if "://" in emulator else f"http://{emulator}")
        return fs.GcsFileSystem(
            anonymous=True,
            scheme=address.scheme,
            endpoint_override=address.netloc,
            retry_time_limit=_RETRY_TIME_LIMIT,
        )
    return fs.GcsFileSystem(retry_time_limit=_RETRY_TIME_LIMIT)


def _azure(host: str) -> Any:
    from pyarrow import fs

    if not (account := host.partition(".")[0] or os.environ.get("AZURE_STORAGE_ACCOUNT_NAME")):
        raise InputError(
            "An Azure URL needs its storage account. Set AZURE_STORAGE_ACCOUNT_NAME, or write "
            "abfss://CONTAINER@ACCOUNT.dfs.core.windows.net/KEY."
        )
    return fs.AzureFileSystem(account, account_key=os.environ.get("AZURE_STORAGE_ACCOUNT_KEY") or None)


def connected(scheme: str, host: str) -> Any:
    """Returns the PyArrow file system for a scheme. `host` is empty unless the URL names an Azure account."""
    kind = SCHEMES[scheme]
    try:
        return _s3() if kind == "s3" else _google() if kind == "gs" else _azure(host)
    except ImportError:
        raise InputError(
            f"This build of PyArrow cannot use {scheme}:// URLs. "
            "Install the one from PyPI, or copy the files."
        ) from None
