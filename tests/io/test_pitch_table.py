import json
import struct

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from ava_torch import AvaError, PitchCurve
from ava_torch.core.errors import UsageError
from ava_torch.core.units import HOP_S
from ava_torch.io import read_pitch_table, write_pitch_table
from ava_torch.io.kinds import Kind, kind_of
from ava_torch.io.options import ReadOptions

TIMES = 2 + 0.01 * np.arange(60)
F0 = np.round(440 + 8 * np.sin(38 * TIMES), 2) * ((TIMES < 2.2) | (TIMES > 2.3))
MIDI = np.where(F0 > 0, 69 + 12 * np.log2(F0.clip(1) / 440), 0)


def rows(template, rest=None, f0=F0):
    """The curve as text, with `rest` as the template of its unvoiced rows."""
    return "".join(
        (template if f or rest is None else rest).format(t=t, f=f, ms=1000 * t, midi=m, i=i)
        for i, (t, f, m) in enumerate(zip(TIMES, f0, MIDI, strict=True))
    )


PLAIN = rows("{t:.2f},{f}\n")
CONFIDENT = rows("{t:.2f},{f},0.9\n", "{t:.2f},97.1,0.2\n")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "take.csv"

    def read(content, **options):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_pitch_table(path, ReadOptions(**options))

    read.path = path
    return read


def assert_is_the_curve(curve):
    assert (curve.start_s, curve.hop_s) == pytest.approx((2, 0.01))
    np.testing.assert_allclose(curve.f0_hz, F0, rtol=1e-5)


def jams_of(namespace, data):
    return json.dumps({"annotations": [{"namespace": namespace, "data": data}]})


FORMS = {
    "plain": PLAIN,
    "negative": rows("{t:.2f},{f}\n", "{t:.2f},-61.735\n"),
    "nan": rows("{t:.2f},{f}\n", "{t:.2f},NaN\n"),
    "blank": rows("{t:.2f},{f}\n", "{t:.2f},\n"),
    "short row": rows("{t:.2f},{f}\n", "{t:.2f}\n"),
    "left out": rows("{t:.2f},{f},[1] \r\n", ""),
    "praat listing": "Time_s   F0_Hz\n" + rows("{t:.6f}   {f}\n", "{t:.6f}   --undefined--\n"),
    "sonic annotator": '"a, b.wav"' + rows(",{t:.9f},{f}\n"),
    "sonic visualiser": "TIME,VALUE,LABEL\n" + PLAIN,
    "layer file": '<?xml version="1.0" encoding="UTF-8"?>\n<!DOCTYPE sonic-visualiser>\n<sv><data>'
    '<model sampleRate="1000" type="sparse" dimensions="2" units="Hz"/><dataset>'
    + rows('<point frame="{ms:.0f}" value="{f}" label=""/>', "")
    + "</dataset></data></sv>",
    "crepe": "time,frequency,confidence\n" + CONFIDENT,
    "pesto": "time,frequency,confidence\n" + rows("{ms:.3f},{f},0.9\n", "{ms:.3f},97.1,0.01\n"),
    "pandas": ",time,f0,voiced_flag,voiced_prob\n"
    + rows("{i},{t:.2f},{f},True,0.3\n", "{i},{t:.2f},99,False,0.1\n"),
    "comma and space": PLAIN.replace(",", ", "),
    "total": '"a.wav"' + rows(",{t:.2f},{f}\n") + "Total,137.7,900\n",
    "tabs": PLAIN.replace(",", "\t"),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": PLAIN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": rows('"{t:.2f}";"{f}"\n').replace(".", ",").replace(";", ","),
    "title and blank rows": "Take 3, erhu\n\ntime,Hz\n,\n" + PLAIN.replace("\n", "\n\n"),
    "numbers above the header": "Range,40,4000\n2024,take\ntime,Hz\n" + PLAIN,
    "numpy comment": "# time f0\n" + rows("{t:.18e} {f:.18e}\n"),
    "other order": "Frequency (Hz),level,Time (s)\n" + rows("{f},3,{t:.2f}\n"),
    "milliseconds": "Time (ms) Pitch (Hz)\n" + rows("{ms:.0f} {f}\n"),
    "grouped milliseconds": "time_ms\tf0\n" + rows("{ms:,.1f}\t{f}\n"),
    "row of units": "time,pitch\nms,MIDI\n" + rows("{ms:.0f},{midi}\n"),
    "midi beside hz": "time,midi,f0_hz\n" + rows("{t:.2f},1,{f}\n"),
    "clock": rows("0:0{t:.2f},{f}\n"),
    "newest first": "".join(PLAIN.splitlines(True)[::-1]),
    "old mac": PLAIN.replace("\n", "\r"),
    "bom": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "utf-16 unmarked": PLAIN.encode("utf-16-be"),
    "gbk": ("频率，时间（毫秒）\n" + rows("{f}，{ms:.0f}\n")).encode("gbk"),
    "cp1252": ("Tonhöhe;Zeit\n" + rows("{f};{t:.2f}\n")).encode("cp1252"),
    "binary pitch tier": b"ooBinaryFile\x09PitchTier"
    + struct.pack(">ddi", 0, 3, (F0 > 0).sum())
    + np.c_[TIMES, F0][F0 > 0].astype(">f8").tobytes(),
    "jams, dense": jams_of(
        "pitch_contour",
        {"time": list(TIMES), "value": [{"frequency": f or 90, "voiced": bool(f)} for f in F0]},
    ),
    "jams, sparse": jams_of(
        "pitch_midi", [{"time": t, "value": m} for t, m in zip(TIMES, MIDI, strict=True)]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_found_and_gives_the_same_curve(read, form):
    assert_is_the_curve(read(FORMS[form]))
    assert kind_of(read.path) == Kind.PITCH_TABLE


@pytest.mark.parametrize(
    ("text", "flag", "options"),
    [
        (rows("{ms:.0f},{f}\n"), "--time-unit ms", {"time_unit": "ms"}),
        (CONFIDENT, "--pitch-columns", {"pitch_columns": "time,pitch,confidence"}),
        (rows("{f},{t:.2f}\n"), "--pitch-columns", {"pitch_columns": "pitch,time"}),
        (
            "time,f0 a,f0 b\n" + rows("{t:.2f},200,{f}\n"),
            "--pitch-columns",
            {"pitch_columns": "time,_,pitch"},
        ),
        ("time,pitch_st\n" + rows("{t:.2f},{midi}\n"), "--pitch-unit midi", {"pitch_unit": "midi"}),
        ("time,pitch\n" + rows("{t:.2f},{midi}\n"), "--pitch-unit midi", {"pitch_unit": "midi"}),
    ],
    ids=range(6),
)
def test_an_ambiguous_table_names_the_option_that_settles_it(read, text, flag, options):
    with pytest.raises(AvaError, match=flag):
        read(text)
    assert_is_the_curve(read(text, **options))


def test_the_confidence_threshold_can_be_moved(read):
    assert read(FORMS["crepe"], min_confidence=0.1).voiced.all()


@pytest.mark.parametrize(
    "options",
    [{"encoding": "klingon"}, {"pitch_columns": "time,hz"}, {"min_confidence": 2}, {"channel": 0}],
)
def test_impossible_options_are_wrong_usage(options):
    with pytest.raises(UsageError):
        ReadOptions(**options)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,f0\n", "no rows"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "binary data"),
        ("0,440\n1e12,440\n", "line 2: the time 1e.12 s is beyond"),
        ("0,440\n0.01,440\n9000000,440\n", "line 3: the times span"),
        ("0,440\n0.0000001,440\n0.0000002,440\n80000,440\n", "only 1e-07 s apart"),
        (PLAIN.replace("2.05,", "2.05,x"), "line 6: 'x4.*' in column 2 is not a number"),
        (PLAIN.replace("2.05,", ","), "line 6: the time is missing"),
        (PLAIN + "2.60,inf\n", "line 61: inf Hz"),
        (PLAIN.replace("2.05,", "#DIV/0!,"), "line 6: '#DIV/0!'"),
        (PLAIN + PLAIN, "line 61: the time goes back"),
        (rows("{t:.3f},{f}\n{t:.3f},220\n"), "line 2: the time 2 s is repeated"),
        (rows("{t:.2f},{f}\n").replace(".", ","), "take.csv"),
        ("1.0,220,0.5\n2.0,247,0.4\n", "not notes or labels"),
        ("1.0,1.5,0.5\n2.0,2.4,0.4\n", "not notes or labels"),
        ("time,cents\n" + PLAIN, "are in cents"),
        ("frame,f0\n" + rows("{i},{f}\n"), "are in frames"),
        ('"ooTextFile"\n"PitchTier"\n0 1 999999999999\n0.1 440\n', "line 4: the file is cut short"),
        (jams_of("pitch_contour", [{"time": 0}]), "schema"),
    ],
    ids=range(19),
)
def test_a_bad_table_is_refused_with_its_cause(read, content, message):
    with pytest.raises(AvaError, match=message):
        read(content)


@pytest.mark.parametrize(("source", "target"), [(5, 40), (40, 5), (0, 59), (59, 0), (10, 11)])
def test_a_stray_row_goes_back_to_its_place(read, source, target):
    lines = PLAIN.splitlines(True)
    lines.insert(target, lines.pop(source))
    assert_is_the_curve(read("".join(lines)))


@pytest.mark.parametrize("stray", ["0,0\n", "2.03,100\n", "900,100\n"])
def test_an_extra_row_out_of_order_changes_nothing(read, stray):
    lines = PLAIN.splitlines(True)
    assert_is_the_curve(read("".join([*lines[:30], stray, *lines[30:]])))


@settings(max_examples=120)
@given(
    hop_s=st.sampled_from([HOP_S, HOP_S / 2, 2 * HOP_S, 256 / 48000, 0.005, 0.01, 0.016, 0.0073]),
    spelling=st.sampled_from([".9f", ".4f", ".3f", ".5g"]),
    start_s=st.sampled_from([0, 3.3, 97, 300]),
    gaps=st.lists(st.tuples(st.integers(50, 1400), st.integers(8, 80)), max_size=4),
)
def test_rounded_times_with_gaps_give_the_grid_they_came_from(read, hop_s, spelling, start_s, gaps):
    frames = round(start_s / hop_s) + np.arange(1500)
    f0_hz = 200.1 + np.arange(1500) / 4
    for start, length in gaps:
        f0_hz[start : start + length] = 0
    text = "".join(f"{i * hop_s:{spelling}},{f}\n" for i, f in zip(frames, f0_hz, strict=True) if f)
    curve = read(text)
    np.testing.assert_allclose(curve.f0_hz, f0_hz, rtol=1e-6)
    np.testing.assert_allclose(curve.times_s, frames * hop_s, atol=hop_s / 5)


def test_times_rounded_to_tenths_after_1000_s_keep_every_row(read):
    frames = np.arange(171_000, 174_003)
    curve = read("".join(f"{i * HOP_S:.5g},{200.1 + i % 100}\n" for i in frames))
    assert (curve.hop_s, curve.start_s) == (HOP_S, 171_000 * HOP_S)
    np.testing.assert_allclose(curve.f0_hz, 200.1 + frames % 100, rtol=1e-6)


def test_uneven_rows_are_interpolated_but_not_over_a_gap(read):
    times_s = np.cumsum(np.random.default_rng(0).uniform(0.006, 0.014, 300))
    times_s[150:] += 0.5
    curve = read("".join(f"{t},{300 + 20 * t}\n" for t in times_s))
    voiced = curve.voiced
    np.testing.assert_allclose(curve.f0_hz[voiced], 300 + 20 * curve.times_s[voiced], atol=0.11)
    assert (~voiced).sum() * curve.hop_s == pytest.approx(0.5, abs=0.03)


def test_a_drawn_pitch_tier_is_joined_by_lines(read):
    curve = read('"ooTextFile"\n"PitchTier"\n0 3 3\n1 200\n1.5 300\n2.7 300\n')
    expected = np.interp(curve.times_s, [1, 1.5, 2.7], [200, 300, 300])
    np.testing.assert_allclose(curve.f0_hz, expected, rtol=1e-6)
    assert curve.end_s == pytest.approx(2.7, abs=0.01)


@pytest.mark.parametrize("text", ["0,0\n0.01,0\n", "0,0\n1,0\n", "0,\n0.01,\n0.02,\n", "0,nan\n"])
def test_a_table_may_be_all_unvoiced(read, text):
    assert not read(text).voiced.any()


def as_ava(f0_hz):
    return "".join(f"{i * HOP_S:.5g},{f:.5g}\n" for i, f in enumerate(f0_hz))


NOTE_HZ = 331 + 3 * np.sin(np.arange(200) / 4)


@pytest.mark.parametrize(
    "rest_hz",
    [
        61.735 * 2 ** (np.r_[140:0:-4, [0] * 50, 4:141:4] / 60),
        61.735 * 2 ** (np.r_[143, 139, 135, 131, [128] * 50, 132, 136] / 60),
        np.r_[np.linspace(350, 3284.2, 15), [3284.2] * 40, np.geomspace(3284.2, 345, 30)],
    ],
    ids=["lowest bin", "a bin near the notes", "any ramp to the highest"],
)
def test_filler_and_its_ramps_are_unvoiced(read, rest_hz):
    text = as_ava(np.r_[NOTE_HZ, rest_hz, NOTE_HZ])
    assert read(text).voiced.tolist() == [True] * 200 + [False] * len(rest_hz) + [True] * 200
    assert read(text, keep_filler=True).voiced.all()


@pytest.mark.parametrize("missing", ["NaN", "", "0", "-1"])
@pytest.mark.parametrize("rows", [[450], [250], range(40)], ids=["note", "rest", "a run"])
@pytest.mark.parametrize("filler_hz", [61.735, 3284.2])
def test_rows_without_a_pitch_do_not_turn_filler_into_a_note(read, filler_hz, rows, missing):
    away_hz, back_hz = (np.geomspace(hz, filler_hz, 12)[1:-1] for hz in NOTE_HZ[[-1, 0]])
    lines = as_ava(np.r_[NOTE_HZ, away_hz, [filler_hz] * 80, back_hz[::-1], NOTE_HZ]).splitlines()
    for row in rows:
        lines[row] = f"{lines[row].partition(',')[0]},{missing}"
    expected = [row not in rows and not 200 <= row < 300 for row in range(500)]
    assert read("\n".join(lines)).voiced.tolist() == expected


def test_a_flat_b1_between_marked_rests_is_a_note(read):
    f0_hz = np.r_[NOTE_HZ, [0] * 30, [61.735] * 100, [0] * 30]
    assert read(as_ava(f0_hz)).voiced.tolist() == (f0_hz > 0).tolist()


@pytest.mark.parametrize(
    "f0_hz",
    [
        np.repeat(440 * 2 ** (np.arange(-12, 12) / 12), 30),
        np.r_[NOTE_HZ, [440] * 100, NOTE_HZ],
        65.406 * 2 ** (np.r_[200:260:2, (260 + 4 * np.sin(np.arange(300) / 4)).round()] / 120),
    ],
    ids=["flat scale", "flat note", "rounded to 10 cents"],
)
def test_real_notes_on_the_same_bins_are_no_filler(read, f0_hz):
    assert read(as_ava(f0_hz)).voiced.all()


@given(st.floats(-5, 5000), st.floats(0.001, 0.05), st.integers(0, 99))
def test_what_we_write_reads_back(read, start_s, hop_s, seed):
    noise = torch.rand(200, generator=torch.Generator().manual_seed(seed))
    curve = PitchCurve((40 + 3000 * noise) * (noise > 0.2), hop_s, start_s)
    write_pitch_table(read.path, curve)
    again = read_pitch_table(read.path)
    assert read.path.read_text().startswith("time_s,f0_hz\n")
    torch.testing.assert_close(again.f0_hz, curve.f0_hz)
    np.testing.assert_allclose(again.times_s, curve.times_s, atol=1e-5)


def test_praat_s_forms_agree_with_praat(data):
    from parselmouth import read
    from parselmouth.praat import call

    tier = read(str(data / "formats/praat/H.PitchTier"))
    points = range(1, call(tier, "Get number of points") + 1)
    times_s = [call(tier, "Get time from index", i) for i in points]
    f0_hz = [call(tier, "Get value at index", i) for i in points]
    paths = list(data.glob("formats/praat/*.PitchTier"))
    assert len(paths) == 5
    for curve in map(read_pitch_table, paths):
        np.testing.assert_allclose(curve.times_s[curve.voiced], times_s)
        np.testing.assert_allclose(curve.f0_hz[curve.voiced], f0_hz, rtol=1e-6)


def test_moon_keeps_every_row_on_the_exact_grid(data):
    path = data / "portamento_dataset/Erhu_Violin/Erquanyingyue_Laurel_pitch.csv"
    curve, f0_hz = read_pitch_table(path), np.loadtxt(path, delimiter=",")[:, 1]
    assert (curve.hop_s, curve.start_s, curve.frames) == (HOP_S, 2 * HOP_S, len(f0_hz))
    played = curve.f0_hz[curve.voiced]
    np.testing.assert_allclose(played, f0_hz[curve.voiced], rtol=1e-6)
    assert 185 < played.min() < played.max() < 1600  # A violin, and nothing of the ramps.


def test_filler_is_what_pyin_itself_calls_unvoiced(data, read):
    path = data / "jingju_pitch/male_01_pos_2_pitchtrack.csv"
    signed_hz = np.loadtxt(path, delimiter=",", usecols=2)
    voiced = read(as_ava(np.abs(signed_hz))).voiced.numpy()
    assert np.mean(voiced[signed_hz > 0]) > 0.999
    assert np.mean(voiced[signed_hz < 0]) < 0.01
