"""The process behind `HashingPool`. It ends when the server's end of the pipe closes."""

import os
import pickle
import sys

from nethash.compiled import use_one_thread
from nethash.errors import InputError, LimitError
from nethash.hashing.pipeline import Hashed, Job, hash_network
from nethash.networks.files import File
from nethash.networks.simulate import simulate


def main() -> None:
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a core dump would hold the network
        os.nice(10)
    use_one_thread()
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not mix with the answers
    while True:
        try:
            task = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        pickle.dump(_compile() if task is None else _hash(*task), answers)
        answers.flush()
        del task


def _compile() -> list[Hashed]:
    motifs = ("triangle", "vshape", "threestar")
    hash_network(simulate("Flat", 30, seed=0), motifs, algorithm="sparse")
    return []


def _hash(job: Job, file: File, pool: bool) -> list[Hashed]:
    try:
        results = [job.pooled([file])] if pool else list(job.each(file))
    except InputError as error:
        results = [Hashed(error=error)]
    except MemoryError:
        message = "The network needs more memory than the server has. Send its hash (nethash push)."
        results = [Hashed(error=LimitError(message))]
    return results


if __name__ == "__main__":
    main()
