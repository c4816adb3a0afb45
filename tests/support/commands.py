"""Running a command in this process."""

import json


def run_json(main, capsys, *argv):
    assert main([*map(str, argv), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def run_failing(main, capsys, *argv):
    """The one line of a refusal."""
    assert main(list(map(str, argv))) == 1
    captured = capsys.readouterr()
    assert not captured.out
    (line,) = captured.err.splitlines()
    return line
