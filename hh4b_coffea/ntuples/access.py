"""Opening a file, here or far away, and saying whose fault a failure is."""

import queue
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import uproot
from uproot.source.chunk import Chunk
from uproot.source.fsspec import FSSpecSource
from uproot.source.futures import TrivialFuture

from hh4b_coffea.config.paths import is_url
from hh4b_coffea.errors import UnreadableError, UserError

PAUSES = (0.5, 1.0, 2.0, 4.0)  # In seconds, between the attempts of one request.
TIMEOUT = 60  # In seconds.
# HTTP's statuses.
_NOT_FOUND = (404, 410)
_REFUSALS = (400, 401, 403, 405, 407, 413, 501)
_TOO_MANY_REQUESTS = 429
# XRootD and TLS say these in words alone.
_DENIED = re.compile("certificate|permission denied|auth failed|not authori[sz]ed", re.IGNORECASE)
_NOT_ON_XROOTD = "[3011]"  # Its code for a missing file.
_PACKAGE_BY_PROTOCOL = {"root": "fsspec-xrootd", "s3": "s3fs", "gs": "gcsfs", "http": "aiohttp", "https": "aiohttp"}
Answer = TypeVar("Answer")


def _causes(error: BaseException) -> list[BaseException]:
    """The error, its cause, and so on. The last is the one with which it all began."""
    causes = [error]
    while causes[-1].__cause__ is not None:
        causes.append(causes[-1].__cause__)
    return causes


def _detail(error: BaseException) -> str:
    """An exception's type and the start of its message, on one line."""
    message = " ".join(str(error).split())[:160]
    return f"{type(error).__name__}: {message}".removesuffix(": ")


def _explained(error: Exception, kind: str) -> BaseException:
    """What to raise in place of a library's ``error`` with a file of this ``kind``."""
    causes = _causes(error)
    origin = causes[-1]
    if isinstance(origin, MemoryError):
        return origin
    for cause in causes:
        if isinstance(cause, UserError):
            return type(cause)(str(cause))
    if isinstance(origin, FileNotFoundError):
        return UnreadableError("does not exist")
    if isinstance(origin, PermissionError):
        return UnreadableError("may not be read: permission denied")
    if isinstance(origin, ImportError):
        return UserError(f"needs a package that is not installed ({_detail(origin)})")
    return UnreadableError(f"cannot be read as a {kind} file ({_detail(origin)})")


@contextmanager
def reading(kind: str = "ROOT") -> Iterator[None]:
    """Turns any failure within into a ``UserError``, unless it is a lack of memory.

    Damaged bytes fail in any of a dozen ways inside uproot and its decompressors.
    """
    try:
        yield
    except Exception as error:
        raise _explained(error, kind) from None


def require_protocols(path: str) -> None:
    """Refuses a URL with a protocol that fsspec lacks. A chain such as simplecache::root://… has several parts."""
    import fsspec

    protocols = [part.partition("://")[0] for part in path.split("::") if is_url(part)]
    for protocol in protocols:
        try:
            fsspec.get_filesystem_class(protocol)
        except (ImportError, ValueError):
            package = _PACKAGE_BY_PROTOCOL.get(protocol)
            advice = f"Install {package}" if package else "Install it, or correct the URL"
            raise UserError(f"needs fsspec's plug-in for {protocol}://, which is not installed. {advice}") from None


def _http_status(error: Exception) -> int | None:
    for cause in _causes(error):
        status = getattr(cause, "status", None)
        if isinstance(status, int):
            return status
    return None


def _verdict(error: Exception, attempt: int) -> UserError | None:
    """What to raise after this ``attempt`` of a request, counted from 1. None if it is worth another."""
    # fsspec turns every failure to learn a size into "not found": the first cause tells the truth.
    origin = _causes(error)[-1]
    status = _http_status(error)
    answer = f"HTTP {status}" if status else _detail(origin)
    if any(isinstance(cause, TimeoutError) for cause in _causes(error)):
        answer = "no answer in time"
    is_last = attempt > len(PAUSES)
    if status in _NOT_FOUND or isinstance(origin, FileNotFoundError) or _NOT_ON_XROOTD in str(origin):
        return UnreadableError("does not exist")
    is_denied = isinstance(origin, PermissionError) or _DENIED.search(answer)
    if is_denied or status in _REFUSALS or (status == _TOO_MANY_REQUESTS and is_last):
        return UserError(f"was refused by its server ({answer}); the file is not at fault")
    if is_last:
        return UnreadableError(f"did not come from its server in {attempt} attempts ({answer})")
    return None


def patiently(request: Callable[[], Answer]) -> Answer:
    """A server's answer to a request, which is made again after each of the ``PAUSES``, unless its failure is final."""
    attempt = 1
    while True:
        try:
            return request()
        except (UserError, MemoryError, ImportError):
            raise
        except Exception as error:
            if verdict := _verdict(error, attempt):
                raise verdict from None
        time.sleep(PAUSES[attempt - 1])
        attempt += 1


def _require_root(head: bytes, remote: bool) -> None:
    """Refuses a file whose first bytes are not ROOT's, and says what it seems to be."""
    if remote and head.lstrip().startswith(b"<"):
        raise UserError("is not a ROOT file: its server sent a web page, perhaps to ask for a login")
    if head.startswith(b"root") and not head.startswith(b"root:"):  # A list of URLs may begin with root://.
        return
    if not head:
        raise UnreadableError("is not a ROOT file: it is empty")
    if b".root\n" in head:
        raise UnreadableError("is not a ROOT file; name a list of paths *.txt")
    raise UnreadableError("is not a ROOT file")


class PatientSource(FSSpecSource):
    """uproot's source of bytes, which for a URL tries each request again, and trusts no answer's length.

    A ``Chunk`` is here uproot's, a range of bytes.
    """

    def __init__(self, file_path: str, is_root: bool = True, **options: Any) -> None:
        self._is_root = is_root
        self._remote = is_url(file_path) and not file_path.startswith("file://")
        self._size = None
        require_protocols(file_path)
        self._attempt(lambda: FSSpecSource.__init__(self, file_path, **options))

    def _attempt(self, request: Callable[[], Answer]) -> Answer:
        return patiently(request) if self._remote else request()

    def _piece(self, start: int, stop: int) -> bytes:
        """The answer to one request for these bytes. It may have only the first of them."""
        data = self._fs.cat_file(self._file_path, start=start, end=stop)
        if start == 0 and self._is_root:
            _require_root(data, self._remote)
        if len(data) > stop - start:
            raise UserError(
                "is on a server that ignores range requests, which reading in chunks needs. Copy the file, or put "
                "simplecache:: before its URL"
            )
        if not data and start < min(stop, self.num_bytes or 0):
            raise OSError("an empty answer")
        return data

    def chunk(self, start: int, stop: int) -> Chunk:
        """One range of bytes. A server may send less than it was asked for, so the rest is asked for in turn."""
        data = bytearray(self._attempt(partial(self._piece, start, stop)))
        while len(data) < stop - start and start + len(data) < (self.num_bytes or 0):
            data += self._attempt(partial(self._piece, start + len(data), stop))
        return Chunk(self, start, stop, TrivialFuture(bytes(data)))

    def chunks(self, ranges: list[tuple[int, int]], notifications: queue.Queue, *more: Any, **options: Any) -> Any:
        """Several ranges of bytes. Those from a server are announced only once all have arrived."""
        if not self._remote:
            return super().chunks(ranges, notifications, *more, **options)
        requested = super().chunks(ranges, queue.Queue(), *more, **options)
        chunks = [self._arrived(chunk) for chunk in requested]
        for chunk in chunks:
            notifications.put(chunk)
        return chunks

    def _arrived(self, chunk: Chunk) -> Chunk:
        try:
            chunk.wait()
        except Exception:  # A joint request loses its cause, so this part is asked for alone.
            return self.chunk(chunk.start, chunk.stop)
        return chunk

    @property
    def num_bytes(self) -> Any:
        """The file's size. None if the server does not say."""
        if self._size is None:
            self._size = self._attempt(lambda: self._fs.size(self._file_path))
        return self._size


UPROOT_OPTIONS = {"handler": PatientSource, "array_cache": None}


@contextmanager
def opened(path: str) -> Iterator[Any]:
    """An open ROOT file. Any failure within is a ``UserError``."""
    with reading(), uproot.open({path: None}, timeout=TIMEOUT, **UPROOT_OPTIONS) as file:
        yield file
