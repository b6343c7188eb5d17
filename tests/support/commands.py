import json
from dataclasses import dataclass

from nethash.cli.main import main


@dataclass
class Ran:
    out: str
    err: str

    @property
    def lines(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def json(self):
        return json.loads(self.out)


def run(capsys, arguments, expected_status):
    capsys.readouterr()
    status = main([str(argument) for argument in arguments])
    ran = Ran(*capsys.readouterr())
    assert status == expected_status, ran.err
    return ran
