"""The `nethash` command."""

import gc
import inspect
import io
import os
import signal
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from nethash import __version__
from nethash.cli import (
    answering,
    fields,
    files,
    management,
    members,
    operating,
    peers,
    pushing,
    questions,
    studies,
)
from nethash.cli.flags import with_flags
from nethash.cli.printing import log
from nethash.support.errors import NethashError

Commands = dict[str, Callable[..., None]]

_COMMANDS: Commands = {
    "inspect": files.inspect,
    "hash": files.hash,
    "serve": operating.serve,
    "push": pushing.push,
    **{command.__name__: command for command in questions.COMMANDS},
    "simulate": files.simulate,
    "invite": members.invite,
    "join": members.join,
    "login": members.login,
    "logout": members.logout,
    "whoami": members.whoami,
    "audit": management.audit,
    "migrate": operating.migrate,
    "export": operating.export,
    "import": operating.import_,
    "backup": operating.backup,
    "restore": operating.restore,
    "archive-audit": operating.archive_audit,
}
_GROUPS: dict[str, dict[str, Any]] = {
    "studies": {
        "create": studies.create_study,
        "list": studies.list_studies,
        "show": studies.show_study,
        "answer": answering.answer_study,
        "decline": studies.decline_study,
        "send": studies.send_summary,
        "withdraw": studies.withdraw_summary,
        "close": studies.close_study,
        "delete": studies.delete_study,
        "score": answering.score,
    },
    "peers": {
        "card": peers.card,
        "add": peers.add,
        "list": peers.list_peers,
        "check": peers.check,
        "case": peers.case,
        "renew": peers.renew,
        "remove": peers.remove,
        "new-keys": operating.new_peer_keys,
    },
    "collections": {
        "create": management.create_collection,
        "list": management.list_collections,
        "show": management.show_collection,
        "update": management.update_collection,
        "delete": management.delete_collection,
    },
    "fields": {
        "draft": fields.draft_fields,
        "declare": fields.declare_fields,
        "show": fields.show_fields,
        "check": fields.check_fields,
    },
    "atlases": {
        "known": management.list_known_atlases,
        "put": management.put_atlas,
        "list": management.list_atlases,
        "delete": management.delete_atlas,
    },
    "members": {"set": members.set_member, "remove": members.remove_member},
    "allowances": {"show": members.show_allowances, "renew": members.renew_allowances},
    "entries": {
        "list": management.list_entries,
        "count": management.count_entries,
        "show": management.show_entry,
        "update": management.update_entry,
        "delete": management.delete_entries,
        "download": management.download_entries,
    },
    "sites": {
        "create": management.create_site,
        "list": management.list_sites,
        "update": management.update_site,
        "withdraw": management.withdraw,
    },
    "keys": {
        "create": management.create_key,
        "list": management.list_keys,
        "confirm": members.confirm_key,
        "revoke": management.revoke_key,
        "recover": operating.recover_key,
    },
}


class _Command(TyperCommand):
    """Refuses a second value for an option, where Typer would drop the first in silence."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _, _, given = self.make_parser(ctx).parse_args(args=list(args))
        for option, times in Counter(given).items():
            is_switch = getattr(option, "is_flag", False) and not option.secondary_opts
            if times > 1 and not (option.multiple or is_switch):
                ctx.fail(f"{option.opts[0]} takes one value, and was given {times}. Keep one.")
        return super().parse_args(ctx, args)


def _group(commands: Commands, *, has_options: bool, **settings: Any) -> typer.Typer:
    app = typer.Typer(add_completion=False, rich_markup_mode=None, **settings)
    for name, command in commands.items():
        run = with_flags(command) if has_options else lambda: None
        app.command(name, cls=_Command, help=inspect.getdoc(command))(run)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        print(f"nethash {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Hash networks to a few motif statistics, store the hashes, and test against them."""


def build(first_word: str | None = None) -> typer.Typer:
    """Options load their models, so only the command that `first_word` names gets its own."""
    is_named = first_word in _COMMANDS or first_word in _GROUPS
    has_options = is_named or first_word in (None, "--")
    wanted = {name: run for name, run in _COMMANDS.items() if not is_named or name == first_word}
    help_options = {"help_option_names": ["-h", "--help"]}
    app = _group(wanted, has_options=has_options, callback=_root, context_settings=help_options)
    for name, commands in _GROUPS.items():
        if not is_named or name == first_word:
            summary = f"Manage {name}: {', '.join(commands)}."
            app.add_typer(_group(commands, has_options=has_options, help=summary), name=name)
    return app


def main(arguments: Sequence[str]) -> int:
    """Runs a command and returns its exit status. A failure is one line on standard error."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: log(f"warning: {message}")
            command = typer.main.get_command(build(arguments[0] if arguments else "--help"))
            status = command.main(list(arguments) or ["--help"], "nethash", standalone_mode=False)
        sys.stdout.flush()
        return status if isinstance(status, int) else 0
    except typer.TyperException as error:
        log(f"error: {' '.join(error.format_message().split())} See --help.")
        return 2
    except NethashError as error:
        log(f"error: {error}")
    except BrokenPipeError:  # the reader, such as head, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        log(f"error: {error.filename or 'output'}: {error.strerror}. Check the path and the disk.")
    except MemoryError:
        log("error: Out of memory. Use a sparse format, a threshold or --sample.")
    except (KeyboardInterrupt, typer.Abort) as error:
        if not isinstance(error.__cause__, EOFError):  # which Typer takes for Ctrl-D
            return 130
        log(
            f"error: A file or a stream ended early ({error.__cause__}). Check that the input is "
            "whole and the disk is not full, then run again."
        )
    return 1


class _Stopped(SystemExit):
    """A signal as an exception, so that partial files and worker processes are cleared away."""


def _stop(number: int, _: object) -> None:
    if signal.getsignal(signal.SIGTERM) not in (_stop, signal.SIG_IGN):
        signal.raise_signal(signal.SIGTERM)  # the server has taken over, and stops gracefully
        return
    handling = sys.exception()
    while handling and not isinstance(handling, _Stopped):
        handling = handling.__context__
    if not handling:  # signals often come in pairs, and the second must not cut the clearing short
        raise _Stopped(128 + number)


def run() -> None:
    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) == signal.SIG_DFL:  # nohup's choice stands
            signal.signal(number, _stop)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # JSON and CSV are UTF-8 with their own line ends, whatever the locale.
        sys.stdout.reconfigure(encoding="utf-8", errors="replace", newline="")
    status = main(sys.argv[1:])
    gc.freeze()  # or Python would end by searching every loaded library for garbage
    sys.exit(status)
