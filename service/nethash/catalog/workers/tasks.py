"""What the server's hashing workers run."""

from nethash.errors import InputError, LimitError
from nethash.hashing.pipeline import Hashed, Job, hash_network
from nethash.networks.files import File
from nethash.networks.simulate import simulate


def compile_kernels() -> None:
    motifs = ("triangle", "vshape", "threestar")
    hash_network(simulate("Flat", 30, seed=0), motifs, algorithm="sparse")


def hash_file(job: Job, file: File, pool: bool) -> list[Hashed]:
    try:
        results = [job.pooled([file])] if pool else list(job.each(file))
    except InputError as error:
        results = [Hashed(error=error)]
    except MemoryError:
        message = "The network needs more memory than the server has. Send its hash (nethash push)."
        results = [Hashed(error=LimitError(message))]
    return results
