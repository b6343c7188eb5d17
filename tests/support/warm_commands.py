"""A `nethash` for shell scripts that skips the imports: each command is forked from one process.

Run as a script, this file is that command. It hands over its arguments and its three streams.
"""

import json
import os
import socket
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def warm_nethash():
    """Gives a folder for the front of PATH."""
    from tests.support.forking import CONTEXT

    with tempfile.TemporaryDirectory() as folder, socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"{folder}/socket")
        listener.listen()
        command = Path(folder, "nethash")
        command.write_text(f'#!/bin/sh\nexec {sys.executable} -I -S {__file__} {folder} "$@"\n')
        command.chmod(0o755)
        process = CONTEXT.Process(target=_serve, args=[listener])
        process.start()
        try:
            yield folder
        finally:
            process.kill()
            process.join()


def _serve(listener):
    import importlib
    import pkgutil

    import nethash.cli
    import nethash.reports
    from nethash.cli.main import main

    for package in (nethash.cli, nethash.reports):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    for library in ("httpcore", "scipy.stats", "matplotlib.backends.backend_svg"):
        importlib.import_module(library)

    while True:
        connection, _ = listener.accept()
        message, streams, *_ = socket.recv_fds(connection, 2**20, 3)
        if not (child := os.fork()):
            arguments, folder, environment = json.loads(message)
            for descriptor, stream in enumerate(streams):
                os.dup2(stream, descriptor)
            os.chdir(folder)
            os.environ.clear()
            os.environ.update(environment)
            status = main(arguments)
            sys.stdout.flush()
            os._exit(status)
        for stream in streams:
            os.close(stream)
        with connection:
            connection.send(bytes([os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) % 256]))


if __name__ == "__main__":
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(f"{sys.argv[1]}/socket")
        call = json.dumps([sys.argv[2:], str(Path.cwd()), dict(os.environ)])
        socket.send_fds(connection, [call.encode()], [0, 1, 2])
        sys.exit(connection.recv(1)[0])
