"""Makes a request of an object store so that it can be interrupted, and words its failure.

A server's own words can repeat a credential, so a message takes only the error's code from them.
"""

import concurrent.futures
import re
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from inputs.errors import Failure, InputError
from inputs.files import background
from inputs.files.store_clients import SCHEMES

T = TypeVar("T")
_THREAD_NAME = "valuation-request"
_POLL_SECONDS, _GRACE_SECONDS = 0.1, 3.0
_CREDENTIALS = {
    "s3": "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY or AWS_PROFILE, and AWS_REGION",
    "gs": "GOOGLE_APPLICATION_CREDENTIALS",
    "az": "AZURE_STORAGE_ACCOUNT_KEY or your Azure login",
}
_REFUSED = re.compile(
    r"ACCESS_DENIED|INVALID_ACCESS_KEY_ID|SIGNATURE_DOES_NOT_MATCH|REQUEST_TIME_TOO_SKEWED|ExpiredToken"
    r"|InvalidToken|AuthorizationHeaderMalformed|PermanentRedirect|PERMISSION_DENIED|UNAUTHENTICATED"
    r"|AuthenticationFailed|Authorization(Permission)?(Failure|Mismatch)|HTTP status (301|400|401|403)"
)
_NO_BUCKET = re.compile(r"NO_SUCH_BUCKET|ContainerNotFound")
_MISSING = re.compile(r"NO_SUCH_KEY|RESOURCE_NOT_FOUND|BlobNotFound")
_CODE = re.compile(
    r"curlCode: \d+, [A-Za-z' ]+|HTTP status \d{3}|(?<=AWS Error )(?!UNKNOWN)[A-Z_]+(?= during)"
    r"|(?<=Status\()[A-Z_]+(?=:)"
)


class StoreFailure(Failure):
    """The store did not answer, or failed. It is not an OSError, so nothing takes it for a missing file."""


class StoreRefusal(InputError):
    """The store answered, but not with the file: the credentials, the name or the object are at fault."""


def no_bucket(url: str) -> StoreRefusal:
    return StoreRefusal(
        f"{url}: the store has no such bucket. Check its name and the store's address, or create it."
    )


def _translated_error(error: Exception, url: str, action: str) -> Exception:
    """Returns our own error for a store's error, with no text from the server but its code."""
    server_text = str(error)
    if _NO_BUCKET.search(server_text):
        return no_bucket(url)
    if isinstance(error, FileNotFoundError) or _MISSING.search(server_text):
        return FileNotFoundError(f"{url} is not in the store")
    if refused := _REFUSED.search(server_text):
        return StoreRefusal(
            f"{url}: the store refused to let it be {action} ({refused[0]}). Check "
            f"{_CREDENTIALS[SCHEMES[url.partition(':')[0]]]}, and what those credentials may do there."
        )
    cause = ", ".join(dict.fromkeys(_CODE.findall(server_text))) or type(error).__name__
    return StoreFailure(
        f"{url} could not be {action} ({cause}). Check the network and the store's address, and run again."
    )


def ask(url: str, action: str, request: Callable[[], T], stopping: threading.Event) -> T:
    """Makes a request and returns its result. `action` is the word for it in a message, such as "read".

    Once `stopping` is set, the request has only a few more seconds. PyArrow cannot be interrupted while it
    waits, so the request runs on a thread that can be left behind.
    """
    import pyarrow

    answer = background.started(request, _THREAD_NAME)
    last_wanted = time.monotonic()
    while not concurrent.futures.wait([answer], _POLL_SECONDS).done:
        if not stopping.is_set():
            last_wanted = time.monotonic()
        elif time.monotonic() - last_wanted > _GRACE_SECONDS:
            raise StoreFailure(f"{url} could not be {action} in time.")
    try:
        return answer.result()
    except (OSError, pyarrow.ArrowException) as error:
        raise _translated_error(error, url, action) from None


def are_any_running() -> bool:
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())
