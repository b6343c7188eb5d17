"""A process that runs our functions, so that a parser which crashes takes nothing with it.

Only the worker unpickles, and only what its parent sends. Unlike multiprocessing's workers, it does
not import the caller's script, which so needs no guard.
"""

import functools
import json
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from nethash.hashing.model import NetworkHash
from nethash.hashing.pipeline import Hashed, OrderFit
from nethash.support import errors
from nethash.support.compiled import use_one_thread
from nethash.support.errors import InputError, NethashError, UnavailableError
from nethash.support.models import Doubt, Note

_ERRORS = {kind.code: kind for kind in (InputError, errors.LimitError, errors.TooLargeError)}


def reply_of(outcome: list[Hashed] | NethashError) -> bytes:
    plain = str(outcome) if isinstance(outcome, NethashError) else [*map(_plain, outcome)]
    return json.dumps(plain).encode() + b"\n"


def outcome_in(reply: bytes) -> list[Hashed] | NethashError:
    """Raises `ValueError` for anything but a reply."""
    try:
        plain = json.loads(reply)
        return NethashError(plain) if isinstance(plain, str) else [*map(_hashed, plain)]
    except (KeyError, TypeError, RecursionError) as error:
        raise ValueError("not a worker's reply") from error


def _plain(hashed: Hashed) -> dict[str, Any]:
    hash, error = hashed.hash, hashed.error
    return vars(hashed) | {
        "hash": hash and hash.model_dump_json(),
        "notes": [dict(note) for note in hashed.notes],
        "error": error and [error.code, str(error), error.reason],
    }


def _hashed(plain: dict[str, Any]) -> Hashed:
    hashed = Hashed(str(plain["source"]), str(plain["part"]), subject=str(plain["subject"]))
    hashed.metadata = dict(plain["metadata"])
    hashed.notes = [(Doubt if "reason" in note else Note)(**note) for note in plain["notes"]]
    if plain["hash"]:
        hashed.hash = NetworkHash.model_validate_json(plain["hash"])
    if plain["error"]:
        code, message, reason = plain["error"]
        hashed.error = _ERRORS[code](str(message), reason=reason and str(reason))
    if plain["order_fit"]:
        other_order, *contrasts = plain["order_fit"]
        hashed.order_fit = OrderFit(str(other_order), *map(float, contrasts))
    return hashed


_CRASHES = {getattr(signal, name, None) for name in ("SIGSEGV", "SIGBUS", "SIGABRT", "SIGFPE")}
_WINDOWS_CRASHES_FROM = 0xC0000000


class WorkerTimeoutError(Exception):
    pass


class Worker:
    def __init__(self, *, low_priority: bool = False) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        self._arguments = ["--low-priority"] if low_priority else []

    def call(
        self, function: Callable[..., list[Hashed]], *arguments: Any, seconds: int | None = None
    ) -> list[Hashed]:
        """Raises `InputError` only if the input crashed the process."""
        process = self.running_process()
        assert process.stdin
        assert process.stdout
        deadline = threading.Timer(seconds or 0, process.kill)
        if seconds:
            deadline.start()
        try:
            pickle.dump((function, arguments), process.stdin)
            process.stdin.flush()
            result = outcome_in(process.stdout.readline())
        except (OSError, ValueError):
            with suppress(subprocess.TimeoutExpired):
                process.wait(1)
            self.stop()
            if seconds and deadline.finished.wait(0.1):
                raise WorkerTimeoutError from None
            raise _cause_of_death(process.returncode) from None
        finally:
            deadline.cancel()
        if isinstance(result, NethashError):
            raise result
        return result

    def kill(self) -> None:
        """Kills the process, which fails the call under way. Any thread may call this."""
        if process := self.process:
            process.kill()

    def stop(self) -> None:
        process, self.process = self.process, None
        if process:
            process.kill()
            with suppress(OSError), process:  # closes the pipes and reaps it
                pass

    def running_process(self) -> subprocess.Popen[bytes]:
        if self.process is None or self.process.poll() is not None:
            self.stop()
            # It parses what users send, so it gets no key and no database password.
            environment = {
                k: v for k, v in os.environ.items() if not k.startswith(("NETHASH_", "PG"))
            }
            environment["PYTHONPATH"] = os.pathsep.join(str(Path(p).absolute()) for p in sys.path)
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, *self._arguments],
                env=environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,  # a library's complaint may quote the file
                start_new_session=True,  # Ctrl-C is for the parent, which decides what to finish
            )
        return self.process


def _cause_of_death(status: int) -> NethashError:
    if -status in _CRASHES or status >= _WINDOWS_CRASHES_FROM:
        return InputError("The file crashed its reader, so it is damaged. Copy or export it again.")
    if status < 0:
        return UnavailableError(
            "The process that was hashing it was killed, most likely for lack of memory. The file "
            "may be sound: try again, with fewer jobs or more memory.",
            5,
        )
    return UnavailableError(
        f"A hashing process could not run (exit status {status}). Check nethash's installation.", 5
    )


def _serve() -> None:
    """Does the parent's tasks until it closes the pipe."""
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core dump would hold the network
        if "--low-priority" in sys.argv:
            os.nice(10)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not mix with the answers
    with suppress(EOFError):
        while True:
            answers.write(_reply(*pickle.load(sys.stdin.buffer)))
            answers.flush()


def _reply(function: Callable[..., list[Hashed]], arguments: tuple[Any, ...]) -> bytes:
    _limit_threads()  # only now is BLAS loaded
    try:
        return reply_of(function(*arguments))
    except Exception as error:  # its text may quote the file
        fault = f"A fault in nethash while hashing ({type(error).__name__}). Report it."
        return reply_of(NethashError(fault))


_limit_threads = functools.cache(use_one_thread)

if __name__ == "__main__":
    _serve()
