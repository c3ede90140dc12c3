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

PAUSES, TIMEOUT = (0.5, 1.0, 2.0, 4.0), 60
_REFUSALS = (400, 401, 403, 405, 407, 413, 501)
# XRootD and TLS say these in words alone.
_DENIED = re.compile("certificate|permission denied|auth failed|not authori[sz]ed", re.IGNORECASE)
_PLUG_INS = {"root": "fsspec-xrootd", "s3": "s3fs", "gs": "gcsfs", "http": "aiohttp", "https": "aiohttp"}
Answer = TypeVar("Answer")


def causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _detail(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:160]}".removesuffix(": ")


@contextmanager
def reading(kind: str = "ROOT") -> Iterator[None]:
    """Damaged bytes fail in any of a dozen ways inside uproot and its decompressors."""
    try:
        yield
    except Exception as error:
        *_, first = chain = list(causes(error))
        if isinstance(first, MemoryError):
            raise first from None
        if named := next((cause for cause in chain if isinstance(cause, UserError)), None):
            raise type(named)(str(named)) from None
        if isinstance(first, FileNotFoundError):
            raise UnreadableError("does not exist") from None
        if isinstance(first, PermissionError):
            raise UnreadableError("may not be read: permission denied") from None
        if isinstance(first, ImportError):
            raise UserError(f"needs a package that is not installed ({_detail(first)})") from None
        raise UnreadableError(f"cannot be read as a {kind} file ({_detail(first)})") from None


def require_plug_in(url: str) -> None:
    import fsspec

    for protocol in (part.partition("://")[0] for part in url.split("::") if is_url(part)):
        try:
            fsspec.get_filesystem_class(protocol)
        except (ImportError, ValueError):
            advice = f"Install {_PLUG_INS[protocol]}" if protocol in _PLUG_INS else "Install it, or correct the URL"
            raise UserError(f"needs fsspec's plug-in for {protocol}://, which is not installed. {advice}") from None


def patiently(request: Callable[[], Answer]) -> Answer:
    """Asks a server again after each of the ``PAUSES``, unless its answer is final."""
    for pause in (*PAUSES, None):
        try:
            return request()
        except (UserError, MemoryError, ImportError):
            raise
        except Exception as error:
            # fsspec turns every failure to learn a size into "not found": the first cause tells the truth.
            chain = list(causes(error))
            status = next((code for cause in chain if isinstance(code := getattr(cause, "status", None), int)), None)
            answer = f"HTTP {status}" if status else _detail(chain[-1])
            if status in (404, 410) or isinstance(chain[-1], FileNotFoundError):
                raise UnreadableError("does not exist") from None
            denied = isinstance(chain[-1], PermissionError) or _DENIED.search(answer)
            if denied or status in _REFUSALS or (status == 429 and pause is None):
                raise UserError(f"was refused by its server ({answer}); the file is not at fault") from None
            if pause is None:
                attempts = len(PAUSES) + 1
                raise UnreadableError(f"did not come from its server in {attempts} attempts ({answer})") from None
            time.sleep(pause)
    raise AssertionError


def _require_root(head: bytes, remote: bool) -> None:
    if remote and head.lstrip().startswith(b"<"):
        raise UserError("is not a ROOT file: its server sent a web page, perhaps to ask for a login")
    if not head.startswith(b"root") or head.startswith(b"root:"):
        hint = ": it is empty" if not head else "; name a list of paths *.txt" if b".root\n" in head else ""
        raise UnreadableError(f"is not a ROOT file{hint}")


class PatientSource(FSSpecSource):
    """uproot's source of bytes, which for a URL tries each request again, and trusts no answer's length."""

    def __init__(self, file_path: str, **options: Any) -> None:
        self._remote, self._size = is_url(file_path) and not file_path.startswith("file://"), None
        require_plug_in(file_path if is_url(file_path) else "")
        self._attempt(lambda: FSSpecSource.__init__(self, file_path, **options))

    def _attempt(self, request: Callable[[], Answer]) -> Answer:
        return patiently(request) if self._remote else request()

    def _piece(self, start: int, stop: int) -> bytes:
        data = self._fs.cat_file(self._file_path, start=start, end=stop)
        if start == 0:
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
        """A server may send less than it was asked for, so the rest is asked for in turn."""
        data = bytearray(self._attempt(partial(self._piece, start, stop)))
        while len(data) < stop - start and start + len(data) < (self.num_bytes or 0):
            data += self._attempt(partial(self._piece, start + len(data), stop))
        return Chunk(self, start, stop, TrivialFuture(bytes(data)))

    def chunks(self, ranges: list[tuple[int, int]], notifications: queue.Queue, *more: Any, **options: Any) -> Any:
        if not self._remote:
            return super().chunks(ranges, notifications, *more, **options)
        chunks = [self._arrived(chunk) for chunk in super().chunks(ranges, queue.Queue(), *more, **options)]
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
        """None if the server does not say."""
        if self._size is None:
            self._size = self._attempt(lambda: self._fs.size(self._file_path))
        return self._size


UPROOT_OPTIONS = {"handler": PatientSource, "array_cache": None}


@contextmanager
def opened(path: str) -> Iterator[Any]:
    """Any failure within is a ``UserError`` whose message follows the file's name."""
    with reading(), uproot.open({path: None}, timeout=TIMEOUT, **UPROOT_OPTIONS) as file:
        yield file
