"""What reaches the journal."""

import logging

from backlight.daemon.logs import Handler


def test_controls_are_escaped_and_each_line_has_its_priority(monkeypatch, capsys):
    monkeypatch.setenv("JOURNAL_STREAM", "1:1")
    record = {"msg": "sensor %s: 5µA", "args": ("a\x1b[2J\r\x9b\n<0>b",), "levelno": logging.WARNING}
    Handler().emit(logging.makeLogRecord(record))
    assert capsys.readouterr().err == "<4>sensor a\\x1b[2J\\r\\x9b\n<4><0>b: 5µA\n"
