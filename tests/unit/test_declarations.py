"""A question is declared once, and no place that needs it can be forgotten in silence."""

import pytest

import nethash
from nethash.questions import declared_questions
from nethash.reports.presenters import Presenter, class_for
from nethash.support.models import Model, Tabular, options_of
from tests.support import surface

EACH_QUESTION = pytest.mark.parametrize("question", declared_questions(), ids=lambda q: q.name)
COMMANDS = dict(surface.commands())
PATHS = surface.openapi()["paths"]


@EACH_QUESTION
def test_it_has_its_route_and_queue_and_both_methods(question):
    operation = PATHS[f"/v1/collections/{{collection}}/{question.path}"]["post"]
    assert (operation["operationId"], operation["x-lane"]) == (question.name, question.queue)
    assert question.queue != "quick"
    assert hasattr(nethash.Client, question.name)
    assert hasattr(nethash.LocalCollection, question.name)
    assert all(option.meaning for option in options_of(question.request).values())


@EACH_QUESTION
def test_it_has_a_command_with_every_option(question):
    spellings = {name for option in COMMANDS[question.audit_name] for name in option}
    given_otherwise = {"hash", "queries", "matrices"}
    wanted = question.request.model_fields.keys() - given_otherwise
    assert {f"--{name.replace('_', '-')}" for name in wanted} <= spellings


@EACH_QUESTION
def test_its_answer_has_a_presenter_with_a_caveat(question):
    answer = nethash.QueryAnswer if question.name == "query_many" else question.answer
    assert issubclass(class_for(answer), Presenter)
    assert class_for(answer).heading.endswith("?")
    assert class_for(answer).caveat.endswith(".")


def test_an_answer_without_a_presenter_is_refused():
    class NewAnswer(Model, Tabular):
        summary: str = ""

    for show in (nethash.to_csv, nethash.draw):
        with pytest.raises(nethash.InputError, match="NewAnswer has no figure or table"):
            show(NewAnswer())


def test_help_has_the_models_words_and_defaults(cli):
    shown = " ".join(cli("screen", "--help").out.split())
    assert "The false discovery rate to aim for. [default: 0.1]" in shown
    assert "Is this network unusual?" in cli("--help").out
