"""The self-test, judged by the models' LEDs and by its report."""

import itertools
import json
import pty
from contextlib import closing

import pytest

import backlight
from backlight.bringup.selftest import Observer, SelfTest
from tests.support.daemons import Running, until
from tests.support.host import run_here
from tests.support.rigs import AW99703, CHIPS, SECOND, WIRINGS, Bench, interrupt, near


def run(bench, ask=None):
    """As on real hardware: the test cannot see the model."""
    observer = Observer(lambda seconds: bench.clock.sleep_ns(round(seconds * SECOND)), ask)
    with closing(SelfTest(bench.light, observer).run()) as findings:
        return {finding.topic: finding for finding in findings}


def verdicts(findings):
    return {topic: finding.verdict for topic, finding in findings.items()}


@pytest.mark.parametrize("level", [None, 30])
@pytest.mark.parametrize("wiring", WIRINGS)
def test_it_stays_within_max_level_and_restores_the_light(wiring, level):
    with (
        Bench(wiring, "max_level: 70", level=100) as limit,
        Bench(wiring, "max_level: 70", level=level) as bench,
    ):
        before = bench.light.level, bench.light.power, near(bench.chip.string_currents_ma)
        assert "failure" not in verdicts(run(bench)).values()
        bench.settled_ma()
        assert (bench.light.level, bench.light.power, bench.chip.string_currents_ma) == before
        assert (
            0
            < bench.chip.peak_ma
            <= (bench.full_ma if bench.controller.driver.PASSES_THROUGH_FULL else limit.chip.current_ma)
            * 1.0001
        )


class User:
    """Gives these answers and then the default, and notes the LEDs at each question."""

    def __init__(self, bench, answers=""):
        self.bench, self.answers, self.asked, self.currents_ma = bench, answers.split(), [], []

    def __call__(self, question, answers):
        self.asked.append(question)
        self.bench.settled_ma()
        self.currents_ma.append([round(current_ma, 1) for current_ma in self.bench.chip.string_currents_ma])
        answer = self.answer(question) or answers[-1]
        assert answer in answers, question
        return answer

    def answer(self, question):
        return self.answers.pop(0) if self.answers else None


class Viewer(User):
    """Sees light from a share of the full current upwards."""

    def __init__(self, bench, share, answers):
        super().__init__(bench, answers)
        self.least_ma = bench.full_ma * share * 0.9999

    def answer(self, question):
        if question.startswith(("Can you see", "Is ", "A DC meter")):
            return "y" if self.bench.chip.current_ma >= self.least_ma else "n"
        return super().answer(question)


def test_the_user_is_asked_about_what_the_leds_do_at_that_moment():
    with Bench(AW99703, "strings: [1, 3]", "min_level: 50") as bench:
        found = run(bench, user := User(bench, "y y y y y"))
    assert user.currents_ma == [[0.1, 0, 0.1], [1.7, 0, 0], [0, 0, 1.7], [3.7, 0, 3.7], [20, 0, 20]]
    assert "20mA in each string" in user.asked[-1]
    assert set(verdicts(found).values()) == {"pass"}


@pytest.mark.parametrize(
    ("complaint", "said"), [("dark", "too dim"), ("bright", "too bright"), ("other", "not as")]
)
@pytest.mark.parametrize(("agreed", "most_ma"), [("", 0.05), ("y", 1.7), ("y y y y", 3.7), ("y y y y y", 20)])
def test_a_no_goes_dark_at_once_and_stops_the_test(agreed, most_ma, complaint, said):
    with Bench(AW99703) as bench:
        found = run(bench, user := User(bench, f"{agreed} n {complaint}"))
        assert (bench.settled_ma(), bench.chip.peak_ma) == (0, pytest.approx(most_ma, rel=0.05))
    assert {max(currents) for currents in user.currents_ma[len(agreed.split()) + 1 :]} == {0}
    (failed,) = (finding for finding in found.values() if finding.verdict == "failure")
    assert said in failed.message
    assert "sweep" not in found


@pytest.mark.parametrize("wiring", WIRINGS)
def test_after_too_bright_the_old_level_never_returns(wiring):
    with Bench(wiring, level=80) as bench:
        peaks_ma = []

        def ask(question, answers):
            bench.settled_ma()
            peaks_ma.append(bench.chip.peak_ma)
            bench.chip.peak_ma = bench.chip.current_ma
            return "bright" if "bright" in answers else "n"

        found = run(bench, ask)
        assert (bench.settled_ma(), bench.chip.peak_ma, len(peaks_ma)) == (0, 0, 2)
        assert (bench.light.power, bench.light.level) == (False, 80)
    assert "switched off" in found["restored"].message


@pytest.mark.parametrize("curve", ["perceptual", "linear"])
@pytest.mark.parametrize("wiring", ["chip: kernel", "chip: pwm, pwm: 18", AW99703])
def test_the_min_level_that_it_prints_is_seen_and_then_passes(wiring, curve):
    with Bench(wiring, f"curve: {curve}") as bench:
        found = run(bench, user := Viewer(bench, 8 / 255, "dark y"))
        assert (found["min_level"].verdict, len(user.asked) < 15) == ("failure", True)
        assert bench.chip.peak_ma < 1.5 * user.least_ma
    line = found["min_level"].remedy.split("`")[1]
    with Bench(wiring, f"curve: {curve}", line, level=0.001) as bench:
        assert user.least_ma <= bench.chip.current_ma < 1.1 * user.least_ma
        found = run(bench, Viewer(bench, 8 / 255, "dark y y"))
        assert "failure" not in verdicts(found).values()
        assert bench.chip.peak_ma == near(bench.full_ma)


@pytest.mark.parametrize(("limit", "share"), [("curve: linear", 0.19), ("max_level: 30", 0.063)])
def test_the_search_on_dead_leds_ends_far_below_full_current(limit, share):
    with Bench(AW99703, limit) as bench:
        found = run(bench, Viewer(bench, 2, "dark y"))
        assert (bench.settled_ma(), bench.chip.peak_ma < share * bench.full_ma) == (0, True)
    assert ("min_level" in found, "failure" in verdicts(found).values()) == (False, True)


@pytest.mark.parametrize("answer", ["bright", "stop"])
def test_the_search_can_be_stopped(answer):
    with Bench(AW99703, level=1) as bench:
        found = run(bench, user := User(bench, f"n dark y n {answer}"))
        assert (bench.chip.peak_ma < 0.3, bench.settled_ma() == 0) == (True, answer == "bright")
    assert ("min_level" in found, "failure" in verdicts(found).values()) == (False, True)
    assert len(user.asked) == 5


def test_on_a_terminal(cli):
    keyboard, terminal = pty.openpty()
    with open(keyboard, "wb", buffering=0) as keys, open(terminal):
        keys.write(b"No\nwhat\ntoo dim\nyes\nn\ny\ny\ny\n\n")
        out = cli("--fake -b kernel selftest", status=1, stdin=terminal, stderr=terminal).stdout
    assert "`min_level: 17`" in out  # the sixth of 255 steps, just above the one that was not seen


@pytest.mark.parametrize(
    ("wiring", "reading"),
    [
        ("chip: aw9962e, pwm: 18, r_set: 5, strings: 2", "20mA in each string, or 200mV"),
        ("oz9906", "or 500mV"),
    ],
)
def test_what_nobody_watched_is_unverified(wiring, reading):
    with Bench(wiring) as bench:
        found = run(bench)
    assert {topic for topic in found if found[topic].verdict != "unverified"} <= {"restored", "faults"}
    assert (found["faults"].verdict == "pass") == (wiring == "oz9906")
    assert reading in list(found.values())[-4].message


def test_an_open_string_fails_and_the_others_are_still_tested():
    with Bench(AW99703) as bench:
        bench.chip.inject("open", 2)
        found = verdicts(run(bench))
    wanted = {
        "string 1": "pass",
        "string 2": "failure",
        "string 3": "pass",
        "sweep": "pass",
        "faults": "failure",
    }
    assert found.items() >= wanted.items()


def test_a_chip_that_does_not_answer_fails():
    with Bench(AW99703) as bench:
        bench.bus.refuse(10**6, after=1)
        found = run(bench)
    assert found["stopped"].verdict == "failure"


@pytest.mark.parametrize("wiring", ["aw99703", "aw9656", "oz9906-pdim"])
def test_ctrl_c_restores_the_light(wiring):
    for chance in itertools.count(0, 7):
        with Bench(wiring, level=30) as bench:
            before_ma, fired = bench.chip.string_currents_ma, bench.at(chance, interrupt)
            try:
                run(bench)
            except KeyboardInterrupt:
                bench.disarm()
                bench.light.close()
            if not fired:
                break
            bench.settled_ma()
            assert bench.chip.string_currents_ma == near(before_ma), chance
    assert chance


@pytest.mark.parametrize("chip", CHIPS)
def test_the_command_passes_on_a_sound_model(chip):
    status, out, _ = run_here(f"--fake -b {chip} selftest --json")
    report = json.loads(out)
    assert (status, f"chip: {chip}" in report["board"], "model" in report["tested"]) == (0, True, True)
    assert "pass" in [
        result["verdict"] for result in report["results"] if result["topic"].startswith("light")
    ]


@pytest.mark.parametrize(
    ("chip", "fault", "said"),
    [
        ("aw99703", "short:3", "string-3-short"),
        ("aw99703", "ocp", "over-current"),
        ("oz9906", "open", "string-open-or-short"),
        ("aw9962e", "open", "the model has 0A in string 1"),
    ],
)
def test_an_injected_fault_fails_the_command_and_is_not_remembered(chip, fault, said):
    status, out, _ = run_here(f"--fake -b {chip} selftest --inject {fault}")
    assert (status, said in out) == (1, True)
    assert run_here(f"--fake -b {chip} status")[0] == 0


@pytest.mark.parametrize(
    "line", ["--fake selftest --inject fire", "--fake selftest --inject open:x", "selftest --inject open"]
)
def test_a_bad_injection_is_refused(line):
    assert run_here(f"-b aw99703 {line}")[0] == 2


def test_beside_the_daemon(tmp_path, monkeypatch):
    board = "backlights:\n  panel: {chip: aw99703, current: 20mA, schedule: {00:00: 40}}  # my secret\n"
    monkeypatch.setattr("backlight.bringup.selftest.DWELL_S", 0)
    with Running(board, tmp_path) as daemon, backlight.open() as light:
        before = light.status()
        status, out, _ = run_here("selftest")
        assert (status, "string 3" in out, "secret" in out) == (0, True, False)
        assert (light.status(), before.source) == (before, "schedule")

        with daemon.connect() as killed:
            killed.sendall(b"selftest step=7 string=2\n")
            until(lambda: light.status().step == 7)
        until(lambda: light.status() == before)
