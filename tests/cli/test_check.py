"""``mmimo check`` on signals with known faults."""

import json
import re

import numpy as np
import pytest

import mmimo
import virtual_radio
from arriving import Arriving, delayed
from helpers import gaussian
from mmimo.cli import main

M, RATE, NOISE = 6, 1e6, 1e-5
GAINS = np.array([1, 0.6, 0.4]) * 1e-2
OFDM = mmimo.FrameFormat(3, 6, guard=1, fft_size=64, cp_len=16)
ONE_SYMBOL = mmimo.FrameFormat(1, 6, guard=1, fft_size=128, cp_len=16)
FLAT = mmimo.FrameFormat(3, 200, guard=8)
MARKED = mmimo.FrameFormat(3, 40, preamble=True)


def design(frame, gains=GAINS, noise=NOISE):
    wide = {"frame": frame} if frame is ONE_SYMBOL else {}
    options = {"method": "constant_modulus", "hopping": True, **wide}
    return mmimo.design_pilots(gains, frame.n_pilots, noise, **options)


def heard(frame, paths=(0, 0, 0), **options):
    return Arriving(
        design(frame), frame, M, paths, 100 if frame.fft_size is None else 30, **options
    )


@pytest.fixture
def check(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(frame, air, *words, plan=None, text=False):
        settings = {"plan": plan or design(frame), "frame": frame, "sample_rate": RATE}
        with mmimo.RecordingWriter("run", len(air), overwrite=True, **settings) as writer:
            writer.write(air)
        if text:
            return main(["check", "run", *words]), capsys.readouterr().out
        monkeypatch.setattr("mmimo.cli.check.survey_picture", lambda *_: None)
        monkeypatch.setattr("mmimo.cli.check.save_picture", lambda *_: None)
        status = main(["check", "run", "--json", *words])
        result = json.loads(capsys.readouterr().out)
        assert status == (0 if result["works"] else 1)
        return result

    return run


def column(rows, name):
    return np.array([row[name] for row in rows], float)


def topics(result):
    return [step["topic"] for step in result["advice"]]


@pytest.mark.parametrize("frame", [OFDM, ONE_SYMBOL, FLAT, MARKED])
def test_a_sound_link_has_nothing_to_change(check, frame):
    result = check(frame, heard(frame).air)
    snr_db = 10 * np.log10(GAINS / frame.n_pilots / NOISE)
    assert result["works"] and result["advice"] == []
    assert column(result["users"], "snr_db") == pytest.approx(snr_db, abs=0.7)
    assert column(result["users"], "arrival") == pytest.approx(0, abs=0.2)
    assert column(result["users"], "frequency_offset_hz") == pytest.approx(0, abs=1)
    assert column(result["antennas"], "skew") == pytest.approx(0, abs=0.2)


@pytest.mark.parametrize("frame", [OFDM, ONE_SYMBOL, FLAT])
def test_following_the_advice_leaves_nothing_to_change(check, frame):
    guess = design(frame, np.ones(3), 1e-3)
    result = check(frame, heard(frame, [57] * 3).air, "--save-plan", "plan.json", plan=guess)
    assert not result["works"] and topics(result) == ["timing_advance", "plan"]
    saved = mmimo.PilotPlan.load("plan.json")
    assert np.array_equal(saved.pilots_at(5), guess.pilots_at(5))
    assert saved.noise_var == pytest.approx(NOISE, rel=0.1)
    if not saved.wideband:  # its shifts depend on the gains
        assert saved.gains == pytest.approx(GAINS, rel=0.1)
    cured = 57 - column(result["users"], "timing_advance")
    assert check(frame, Arriving(saved, frame, M, cured, 100).air, plan=saved)["advice"] == []


def test_it_prints_tables_and_the_steps_and_saves_a_plot(check, tmp_path):
    status, text = check(OFDM, heard(OFDM, [3, 160, 45]).air, text=True)
    assert status == 1 and (tmp_path / "check.png").read_bytes().startswith(b"\x89PNG")
    assert "Add 156 to the timing_advance of user 1" in text
    assert "Add 41 to the timing_advance of user 2" in text
    assert all(word in text for word in ("level", "noise", "DC", "clipped", "skew", "delay spread"))


def test_each_antennas_fault_is_measured(check):
    link = heard(OFDM, [4] * 3)
    air = link.air.copy()
    air[0] = link.noise[0]
    air[1] += 0.01
    air[2] = delayed(air[2], 30)
    air[3] += 10 * link.noise[3, ::-1]
    result = check(OFDM, air)
    antennas = result["antennas"]
    assert antennas[1]["dc_db"] == pytest.approx(-40, abs=0.3)
    assert antennas[2]["skew"] == pytest.approx(30, abs=0.3) and antennas[0]["skew"] is None
    assert column(antennas, "noise_db")[[0, 1, 3]] == pytest.approx([-50, -50, -30], abs=0.5)
    assert antennas[0]["level_db"] == pytest.approx(-50, abs=0.3)
    texts = " ".join(step["text"] for step in result["advice"])
    assert "skew of antenna 2" in texts and "Antenna 0: a port holds only noise" in texts


def test_clipping_comes_first(check):
    air = 15 * heard(OFDM, [57] * 3).air
    clipped = np.clip(air.view("f4"), -1, 1).view("c8")
    result = check(OFDM, clipped)
    assert topics(result)[:2] == ["clipped", "timing_advance"]
    uplink = (clipped != air)[:, 57 : 57 - OFDM.n_samples].reshape(M, 29, -1)[
        ..., : OFDM.uplink_end
    ]
    assert column(result["antennas"], "clipped") == pytest.approx(
        uplink.mean(axis=(1, 2)), abs=0.02
    )


@pytest.mark.parametrize(
    ("frame", "hertz"),
    [(OFDM, [0, 20, -150]), (ONE_SYMBOL, [0, 0, 500]), (FLAT, [5, -40, 100]), (OFDM, [5000] * 3)],
)
def test_frequency_offsets_are_measured_also_beyond_a_turn_a_frame(check, frame, hertz):
    result = check(frame, heard(frame, offsets=np.array(hertz) / RATE).air)
    assert column(result["users"], "frequency_offset_hz") == pytest.approx(hertz, abs=3)
    assert result["works"] == (hertz[0] < 5000)
    assert ("frequency" in topics(result)) == (frame is not FLAT)


def test_the_delay_spread_is_measured(check):
    result = check(OFDM, heard(OFDM, [4, {3: 0, 7: 0}, {2: 0, 9: -6}]).air)
    assert column(result["users"], "delay_spread") == pytest.approx([0, 2, 2.8], abs=0.5)


@pytest.mark.parametrize(
    ("frame", "spoil", "topic"),
    [
        (OFDM, lambda air: 0 * air, "no_signal"),
        (OFDM, lambda air: 0.03 * gaussian(np.random.default_rng(0), *air.shape), "no_signal"),
        (FLAT, np.conj, "iq_swapped"),
        (MARKED, lambda air: 1j * air.conj(), "iq_swapped"),
        (MARKED, lambda air: air * np.exp(0.05j * np.arange(air.shape[1])), "frequency"),
    ],
)
def test_a_link_without_users_is_explained(check, frame, spoil, topic):
    result = check(frame, spoil(heard(frame).air))
    assert not result["works"] and topics(result)[0] == topic


def test_a_silent_user_and_cut_bursts_are_named(check):
    air = heard(OFDM, [4, None, 4]).air
    air.reshape(M, 30, -1)[..., OFDM.uplink_end - 16 : OFDM.uplink_end + 4] *= 0.01
    result = check(OFDM, air)
    assert topics(result)[:2] == ["unheard", "pad_bursts"]
    assert result["users"][1]["arrival"] is None and not result["works"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "either a recording or --device"),
        (["run", "--rx-gain", "3"], "--rx-gain needs --device"),
        (["run", "--frames", "2"], "a check needs"),
        (["run", "--save-plan", "run.sigmf-meta"], "is an input"),
        (["run", "-o", "check.txt"], "must end in"),
    ],
)
def test_bad_options_are_refused(check, capsys, words, message):
    check(OFDM, heard(OFDM).air)
    assert main(["check", *words]) == 2
    assert message in capsys.readouterr().err


def test_it_checks_live_radios(tmp_path):
    virtual_radio.build_plugin(tmp_path)
    script = tmp_path / "check.py"
    script.write_text("import sys, mmimo.cli\nsys.exit(mmimo.cli.main(['check', *sys.argv[1:]]))")
    plan, first = design(ONE_SYMBOL), 1_800_000_000 * 10**6 // ONE_SYMBOL.n_samples
    plan.save(tmp_path / "plan.json")
    options = f"--antennas {M} --sample-rate 1e6 --frequency 3.5e9 --uplink 6 --guard 1 --frames 30"
    words = [*options.split(), "--plan", tmp_path / "plan.json", "--record", "kept"]
    epoch = first * ONE_SYMBOL.n_samples
    radio = virtual_radio.Radio(script, tmp_path / "station", epoch, *words, channels=M)
    try:
        air = Arriving(plan, ONE_SYMBOL, M, [57] * 3, 40, first=first).air
        radio.receive(air, (0.3, air.shape[1]))
        assert radio.wait() == 1, radio.log
    finally:
        radio.close()
    assert re.search(r"Add 5[5-7] to the timing_advance of users 0, 1, 2", radio.log), radio.log
    assert mmimo.open_recording(tmp_path / "station/kept").n_antennas == M


def test_estimate_points_to_the_check_when_a_user_is_late(check, caplog):
    check(OFDM, heard(OFDM, [0, 57, 0]).air)
    assert main(["estimate", "run", "-o", "H.npy"]) == 0
    assert "{1: 57.0}; run mmimo check" in caplog.text


def test_a_swapped_antenna_is_not_taken_for_a_skewed_one(check):
    air = heard(OFDM, [4] * 3).air
    air[3] = 1j * air[3].conj()
    advice = check(OFDM, air)["advice"]
    assert advice[0]["text"].startswith("Antenna 3: a port has I and Q swapped")
