"""The `nethash` command."""

import ast
import functools
import gc
import io
import os
import pkgutil
import signal
import sys
import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from nethash import __version__
from nethash.cli.flags import Heading, with_flags
from nethash.cli.printing import log
from nethash.support.errors import NethashError

# Under each heading of the front page, a command's words and its module:function.
_SECTIONS = {
    "Asking about networks, for researchers and clinicians": {
        "nearest": "questions:nearest",
        "norm": "questions:norm",
        "outliers": "questions:outliers",
        "cohorts": "questions:cohorts",
        "trend": "questions:trend",
        "scatter": "questions:scatter",
        "compare": "files:compare",
        "query": "questions:query",
        "screen": "questions:screen",
        "map": "questions:map",
        "studies create": "studies:create_study",
        "studies list": "studies:list_studies",
        "studies show": "studies:show_study",
        "studies answer": "studies:answer_study",
        "studies decline": "studies:decline_study",
        "studies send": "studies:send_summary",
        "studies withdraw": "studies:withdraw_summary",
        "studies close": "studies:close_study",
        "studies delete": "studies:delete_study",
        "studies score": "studies:score",
    },
    "Preparing and storing networks, for a site's data manager": {
        "push": "pushing:push",
        "inspect": "files:inspect",
        "hash": "files:hash",
        "simulate": "built_in:simulate",
        "entries list": "management:list_entries",
        "entries count": "management:count_entries",
        "entries show": "management:show_entry",
        "entries update": "management:update_entry",
        "entries delete": "management:delete_entries",
        "entries download": "management:download_entries",
        "fields draft": "files:draft_fields",
        "fields declare": "declaring:declare_fields",
        "fields show": "declaring:show_fields",
        "fields check": "declaring:check_fields",
        "atlases known": "built_in:list_known_atlases",
        "atlases put": "declaring:put_atlas",
        "atlases list": "management:list_atlases",
        "atlases delete": "management:delete_atlas",
    },
    "Getting access, for everyone": {
        "join": "members:join",
        "login": "members:login",
        "logout": "members:logout",
        "whoami": "members:whoami",
    },
    "Deciding who may see what, for administrators": {
        "invite": "members:invite",
        "audit": "management:audit",
        "collections create": "declaring:create_collection",
        "collections list": "management:list_collections",
        "collections show": "management:show_collection",
        "collections update": "management:update_collection",
        "collections delete": "management:delete_collection",
        "sites create": "members:create_site",
        "sites list": "members:list_sites",
        "sites update": "members:update_site",
        "sites withdraw": "members:withdraw",
        "members set": "members:set_member",
        "members remove": "members:remove_member",
        "keys create": "members:create_key",
        "keys list": "members:list_keys",
        "keys confirm": "members:confirm_key",
        "keys revoke": "members:revoke_key",
        "keys recover": "operating:recover_key",
        "allowances show": "members:show_allowances",
        "allowances renew": "members:renew_allowances",
        "peers card": "peers:card",
        "peers add": "peers:add",
        "peers list": "peers:list_peers",
        "peers check": "peers:check",
        "peers case": "peers:case",
        "peers renew": "peers:renew",
        "peers remove": "peers:remove",
        "peers new-keys": "operating:new_peer_keys",
    },
    "Running the service, on the server's machine": {
        "serve": "operating:serve",
        "backup": "operating:backup",
        "restore": "operating:restore",
        "export": "operating:export",
        "import": "operating:import_",
        "migrate": "operating:migrate",
        "archive-audit": "operating:archive_audit",
    },
}
COMMANDS = {words: place for section in _SECTIONS.values() for words, place in section.items()}
_GROUPS = {
    "studies": "Put a question to several sites, and answer theirs with summaries alone.",
    "entries": "Find, correct, download and delete stored entries.",
    "fields": "Declare what the metadata fields mean, and check the stored values.",
    "atlases": "List and store the tables that give each region its system.",
    "collections": "Create collections, and change their settings.",
    "sites": "Add institutions, and withdraw what they have stored.",
    "members": "Admit sites to a collection, and set what each discloses.",
    "keys": "Issue and revoke the keys that give access.",
    "allowances": "Show and renew how many questions others may ask of a site.",
    "peers": "Connect to other hospitals' services, so that each can ask the other.",
}


@functools.cache
def _docstrings(module: str) -> dict[str, str]:
    """Read from the source, since importing every command would make a menu ten times as slow."""
    tree = ast.parse(Path(__file__).with_name(f"{module}.py").read_bytes())
    functions = (node for node in tree.body if isinstance(node, ast.FunctionDef))
    return {function.name: ast.get_docstring(function) or "" for function in functions}


def _summary(words: str) -> str:
    if words in _GROUPS:
        return _GROUPS[words]
    module, function = COMMANDS[words].split(":")
    return _docstrings(module)[function].partition("\n\n")[0]


def _write_sections(formatter: Any, sections: dict[str, list[tuple[str, str]]]) -> None:
    for heading, rows in sections.items():
        if rows:
            with formatter.section(heading):
                formatter.write_dl(rows)


class _Menu(TyperGroup):
    """The front page or a group. It loads a command only when that is run."""

    def __init__(self, *, prefix: str = "", **settings: Any) -> None:
        super().__init__(**settings)
        self._prefix = prefix
        self._headings = {
            words.removeprefix(prefix).split()[0]: "Commands" if prefix else heading
            for heading, section in _SECTIONS.items()
            for words in section
            if words.startswith(prefix)
        }
        self.commands = {name: TyperCommand(name) for name in self._headings}  # for "Did you mean"

    def get_command(self, ctx: Any, name: str) -> Any:
        if name not in self.commands:
            return None
        words = self._prefix + name
        if words in _GROUPS:
            return _Menu(prefix=f"{words} ", name=name, help=_GROUPS[words], rich_markup_mode=None)
        return load_command(words)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Typer has headings only with Rich, which loads slowly."""
        sections = defaultdict(list)
        for name, heading in self._headings.items():
            sections[heading].append((name, _summary(self._prefix + name)))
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


def load_command(words: str) -> Any:
    function = pkgutil.resolve_name(f"nethash.cli.{COMMANDS[words]}")
    app = typer.Typer(add_completion=False, rich_markup_mode=None)
    app.command(words, cls=_Command)(with_flags(function))
    return typer.main.get_command(app)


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


def main(arguments: Sequence[str]) -> int:
    """Runs a command and returns its exit status. A failure is one line on standard error."""
    app = typer.Typer(
        cls=_Menu,
        callback=_root,
        add_completion=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: log(f"warning: {message}")
            command = typer.main.get_command(app)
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
    gc.set_threshold(50_000)  # or Python would search the libraries again and again as they load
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
