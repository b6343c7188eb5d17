"""The `nethash` command."""

import gc
import inspect
import io
import os
import signal
import sys
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple

import typer
from typer.core import TyperCommand, TyperGroup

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
from nethash.cli.flags import Heading, with_flags
from nethash.cli.printing import log
from nethash.support.errors import NethashError

Command = Callable[..., None]


class _Group(NamedTuple):
    summary: str
    commands: dict[str, Command]


_FRONT_PAGE: dict[str, dict[str, Command | _Group]] = {
    "Asking about networks, for researchers and clinicians": {
        **{command.__name__: command for command in questions.COMMANDS},
        "studies": _Group(
            "Put a question to several sites, and answer theirs with summaries alone.",
            {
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
        ),
    },
    "Preparing and storing networks, for a site's data manager": {
        "push": pushing.push,
        "inspect": files.inspect,
        "hash": files.hash,
        "simulate": files.simulate,
        "entries": _Group(
            "Find, correct, download and delete stored entries.",
            {
                "list": management.list_entries,
                "count": management.count_entries,
                "show": management.show_entry,
                "update": management.update_entry,
                "delete": management.delete_entries,
                "download": management.download_entries,
            },
        ),
        "fields": _Group(
            "Declare what the metadata fields mean, and check the stored values.",
            {
                "draft": fields.draft_fields,
                "declare": fields.declare_fields,
                "show": fields.show_fields,
                "check": fields.check_fields,
            },
        ),
        "atlases": _Group(
            "List and store the tables that give each region its system.",
            {
                "known": management.list_known_atlases,
                "put": management.put_atlas,
                "list": management.list_atlases,
                "delete": management.delete_atlas,
            },
        ),
    },
    "Getting access, for everyone": {
        "join": members.join,
        "login": members.login,
        "logout": members.logout,
        "whoami": members.whoami,
    },
    "Deciding who may see what, for administrators": {
        "invite": members.invite,
        "audit": management.audit,
        "collections": _Group(
            "Create collections, and change their settings.",
            {
                "create": management.create_collection,
                "list": management.list_collections,
                "show": management.show_collection,
                "update": management.update_collection,
                "delete": management.delete_collection,
            },
        ),
        "sites": _Group(
            "Add institutions, and withdraw what they have stored.",
            {
                "create": management.create_site,
                "list": management.list_sites,
                "update": management.update_site,
                "withdraw": management.withdraw,
            },
        ),
        "members": _Group(
            "Admit sites to a collection, and set what each discloses.",
            {"set": members.set_member, "remove": members.remove_member},
        ),
        "keys": _Group(
            "Issue and revoke the keys that give access.",
            {
                "create": management.create_key,
                "list": management.list_keys,
                "confirm": members.confirm_key,
                "revoke": management.revoke_key,
                "recover": operating.recover_key,
            },
        ),
        "allowances": _Group(
            "Show and renew how many questions others may ask of a site.",
            {"show": members.show_allowances, "renew": members.renew_allowances},
        ),
        "peers": _Group(
            "Connect to other hospitals' services, so that each can ask the other.",
            {
                "card": peers.card,
                "add": peers.add,
                "list": peers.list_peers,
                "check": peers.check,
                "case": peers.case,
                "renew": peers.renew,
                "remove": peers.remove,
                "new-keys": operating.new_peer_keys,
            },
        ),
    },
    "Running the service, on the server's machine": {
        "serve": operating.serve,
        "backup": operating.backup,
        "restore": operating.restore,
        "export": operating.export,
        "import": operating.import_,
        "migrate": operating.migrate,
        "archive-audit": operating.archive_audit,
    },
}


def _write_sections(formatter: Any, sections: dict[str, list[tuple[str, str]]]) -> None:
    for heading, rows in sections.items():
        if rows:
            with formatter.section(heading):
                formatter.write_dl(rows)


class _Menu(TyperGroup):
    """Lists commands under their headings. Typer does that only with Rich, which loads slowly."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        sections = defaultdict(list)
        for name, command in self.commands.items():
            heading = getattr(command, "rich_help_panel", None) or "Commands"
            first_paragraph = (command.help or "").partition("\n\n")[0]
            sections[heading].append((name, first_paragraph))
        _write_sections(formatter, sections)


class _Command(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Lists the command's own options first, and then the shared ones under their headings."""
        sections: dict[str, list[tuple[str, str]]] = {h: [] for h in ("Arguments", *Heading)}
        for parameter in self.get_params(ctx):
            if parameter.param_type_name == "argument":
                heading = "Arguments"
            else:
                heading = getattr(parameter, "rich_help_panel", None) or Heading.OWN
            if row := parameter.get_help_record(ctx):
                sections[heading].append(row)
        _write_sections(formatter, sections)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Refuses a second value for an option, where Typer would drop the first in silence."""
        _, _, given = self.make_parser(ctx).parse_args(args=list(args))
        for option, times in Counter(given).items():
            is_switch = getattr(option, "is_flag", False) and not option.secondary_opts
            if times > 1 and not (option.multiple or is_switch):
                ctx.fail(f"{option.opts[0]} takes one value, and was given {times}. Keep one.")
        return super().parse_args(ctx, args)


def _menu(**settings: Any) -> typer.Typer:
    return typer.Typer(cls=_Menu, add_completion=False, rich_markup_mode=None, **settings)


def _add(
    app: typer.Typer, name: str, item: Command | _Group, heading: str | None, *, has_options: bool
) -> None:
    if isinstance(item, _Group):
        group = _menu(help=item.summary)
        for inner_name, command in item.commands.items():
            _add(group, inner_name, command, None, has_options=has_options)
        app.add_typer(group, name=name, rich_help_panel=heading)
    else:
        run = with_flags(item) if has_options else lambda: None
        app.command(name, cls=_Command, help=inspect.getdoc(item), rich_help_panel=heading)(run)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"nethash {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Hash networks to a few motif statistics, store the hashes, and test against them.

    For a command's options, run nethash COMMAND --help.
    """


def build(first_word: str | None = None) -> typer.Typer:
    """Options load their models, so only the command that `first_word` names gets its own."""
    is_named = any(first_word in items for items in _FRONT_PAGE.values())
    has_options = is_named or first_word in (None, "--")
    app = _menu(callback=_root, context_settings={"help_option_names": ["-h", "--help"]})
    for heading, items in _FRONT_PAGE.items():
        for name, item in items.items():
            if name == first_word or not is_named:
                _add(app, name, item, heading, has_options=has_options)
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
