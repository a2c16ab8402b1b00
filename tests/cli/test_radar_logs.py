"""rgcrt resolve --prfs reads a log's columns by their quantities and units."""

import csv

import numpy as np
import pytest

from rgcrt._cli import main

pytestmark = pytest.mark.once

PRFS = 10_300, 11_100, 12_700, 13_600
TRUTH = [(8_200, 35), (47_300, -412)]
RANGES = "--prfs 10300,11100,12700,13600 --min-hits 3 --bounds 0,100e3 --sigma 12"
PLANE = f"{RANGES} 0.5 --bounds -700,700 --wavelength 0.03"

# Each log is a header, and the template of a row.
IN_SI = [
    ("prf,range,velocity", "{hz},{m},{mps}"),
    ("prf_hz,range_m,velocity_mps", "{hz},{m},{mps}"),
    ("prf,range_m,velocity_ms", "{hz},{m},{mps}"),
    ("PRF [Hz],Range [meters],Radial Velocity [m s^-1]", "{hz},{m},{mps}"),
    ("PRF,Range (metres),Speed (metres per second)", "{hz},{m},{mps}"),
    ("prf,vel,rng", "{hz},{mps},{m}"),
    ("V_r,R,PRF", "{mps},{m},{hz}"),
    ("prf,range,range_rate", "{hz},{m},{mps}"),
    ("RANGERATE,SLANTRANGE,PRFHZ", "{mps},{m},{hz}"),
    ("prf,r_dot,r", "{hz},{mps},{m}"),
    ("prf,Range (folded),Velocity (aliased)", "{hz},{m},{mps}"),
    ("prf,range_meas,velocity_obs", "{hz},{m},{mps}"),
    ("prf,rad_vel_m_s,range_gate_m", "{hz},{mps},{m}"),
    ("prf_idx,prf_hz,range_m,velocity_mps", "{k},{hz},{m},{mps}"),
    ("PRFIndex,Range,Velocity", "{k},{m},{mps}"),
    ("prf,m_range,m_velocity", "{hz},{m},{mps}"),
    ("prf,range_mod_prf,velocity (FFT)", "{hz},{m},{mps}"),
    ("prf,range_res_m,range_m,velocity,noise", "{hz},30,{m},{mps},{db}"),
    ("Ch,Dist,Spd", "{k},{m},{mps}"),
    ("channel,prf,range,velocity", "0,{hz},{m},{mps}"),
    ("prf,pri_us,range_bin,range_m,doppler_hz,vel_mps", "{hz},{us},{n},{m},{fd},{mps}"),
    ("prf,range_std,range_m,vel_err,vel,SNRdB", "{hz},12,{m},0.5,{mps},{db}"),
    ("prf,true_range,apparent_range,platform_speed,speed", "{hz},1,{m},200,{mps}"),
    ("prf,range_km,range_m,velocity,freq_GHz", "{hz},{km},{m},{mps},10"),
    (",prf,range,velocity,amplitude", "{n},{hz},{m},{mps},{db}"),
    ("prf,range,velocity\nHz,m,m/s", "{hz},{m},{mps}"),
    ("Range test; X band\n\nPRF;Range;Velocity", "{hz};{m};{mps}"),
    ("% prf range velocity", "{hz} {m} {mps}"),
    ("Pulse Repetition Frequency,Target Range,Closing Speed", "{hz},{m},{mps}"),
]
CONVERTED = [
    ("PRF,RangeKm,Velocity", "{hz},{km},{mps}"),
    ("PRF,RANGEKM,VELKTS", "{hz},{km},{kt}"),
    ("prf,km_range,kmh_speed", "{hz},{km},{kmh}"),
    ('prf,"Range, km","Speed, km/h"', "{hz},{km},{kmh}"),
    ("prf,range_in_kilometres,speed_kph", "{hz},{km},{kmh}"),
    ("prf,range/km,v/(km/s)", "{hz},{km},{kms}"),
    ("prf,range_ft,velocity_fps", "{hz},{ft},{fps}"),
    ("prf,Range (feet),Range Rate (ft/sec)", "{hz},{ft},{fps}"),
    ("prf,RangeNM,SpeedKnots", "{hz},{nmi},{kt}"),
    ("prf,Range (nautical miles),Speed (miles per hour)", "{hz},{nmi},{mph}"),
    ("prf,rng_nmi,rdot_kn", "{hz},{nmi},{kt}"),
    ("prf,range_yds,velocity_mph", "{hz},{yd},{mph}"),
    ("PRF,Range,DopplerHz", "{hz},{m},{fd}"),
    ("PRF,Doppler Shift (kHz),Range", "{hz},{fdk},{m}"),
    ("prf,r_m,f_d_Hz", "{hz},{m},{fd}"),
    ("PRFkHz,rangeM,dopplerKHz", "{khz},{m},{fdk}"),
    ("prf_khz,range,velocity", "{khz},{m},{mps}"),
    ("prf,range,velocity", "{khz},{m},{mps}"),
    ("prf,range,velocity", "{khz} kHz,{m},{mps}"),
    ("pri_us,range,velocity", "{us:.2f},{m},{mps}"),
    ("PRI (µs),range,velocity", "{us:.0f},{m},{mps}"),
    ("PRI (\udcb5s),range,velocity", "{us:.1f},{m},{mps}"),
    ("PRIms,range,velocity", "{ms:.3f},{m},{mps}"),
    ("prt_s,range,velocity", "{s:.4e},{m},{mps}"),
    ("PRI,range,velocity", "{s},{m},{mps}"),
    ("pri,range,velocity\nmsec,km,kt", "{ms:.4f},{km},{kt}"),
    ("prf,range,velocity\n-,km,m/s", "{hz},{km},{mps}"),
    ("prf,range,velocity\n,[km],", "{hz},{km},{mps}"),
    ("PRF (kHz)  Range (km)  Doppler (Hz)", "{khz}  {km}  {fd}"),
    ("# prf range doppler\n# (Hz) (km) (Hz)", "{hz} {km} {fd}"),
]


def log(header, template, scenes=1):
    rows = [header]
    for scene, k, (distance, speed) in (
        (s, k, t) for s in range(scenes) for k in range(4) for t in TRUTH
    ):
        hz = PRFS[k]
        m, mps = (distance + 300 * scene) % (299_792_458 / (2 * hz)), speed % (0.03 * hz / 2)
        fields = {"hz": hz, "khz": hz / 1e3, "s": 1 / hz, "ms": 1e3 / hz, "us": 1e6 / hz}
        fields |= {"m": m, "km": m / 1e3, "ft": m / 0.3048, "yd": m / 0.9144, "nmi": m / 1852}
        fields |= {"mps": mps, "kmh": mps * 3.6, "mph": mps / 0.44704, "kt": mps * 3600 / 1852}
        fields |= {"fps": mps / 0.3048, "kms": mps / 1e3, "fd": mps / 0.015, "fdk": mps / 15}
        rows.append(template.format(k=k, n=len(rows), db=9 + len(rows), scene=scene, **fields))
    return "\n".join(rows)


@pytest.fixture
def resolve(tmp_path, capsys):
    def run(text, options=PLANE):
        (path := tmp_path / "log.csv").write_text(text, "utf-8", "surrogateescape")
        status = main(["resolve", "--input", str(path), *options.split()])
        output, errors = capsys.readouterr()
        rows = csv.DictReader(output.splitlines())
        found = [[float(row[key]) for key in ("range", "velocity") if key in row] for row in rows]
        return status, np.round(found, 6).tolist(), errors

    return run


def right(found):
    return found == [list(target) for target in TRUTH]


@pytest.mark.parametrize(("header", "template"), IN_SI, ids=ascii)
def test_a_log_in_si_units_is_read_in_silence(resolve, header, template):
    _, found, errors = resolve(log(header, template))
    assert (right(found), errors) == (True, "")


@pytest.mark.parametrize(("header", "template"), CONVERTED, ids=ascii)
def test_other_units_are_converted_with_one_line(resolve, header, template):
    _, found, errors = resolve(log(header, template))
    assert right(found), errors
    assert errors.startswith("converted ")
    assert errors.count("\n") == 1


@pytest.mark.parametrize(
    ("header", "template", "options", "message"),
    [
        ("prf,a,b", "{hz},{m},{mps}", "", "taking 'a' for the range and 'b' for the velocity"),
        ("prf,V2,V3", "{hz},{m},{mps}", "", "taking 'V2' for the range"),
        ("prf,Var2,s", "{hz},{m},{mps}", "", "taking 'Var2' for the range"),
        ("prf,距离(米),速度(米/秒)", "{hz},{m},{mps}", "", "for want of a name"),
        ("prf,range_unambiguous,vel_res", "{hz},{m},{mps}", "", "'vel_res' states no unit"),
        ("prf,snr,a,b", "{hz},{db},{m},{mps}", "", "taking 'a' for the range"),
        ("prf,velocity,x", "{hz},{mps},{m}", "", "taking 'x' for the range,"),
        ("prf,Tempo (km/h),Abstand (km)", "{hz},{kmh},{km}", "", "'Abstand (km)' from km to m"),
        ("", "{hz},{m},{mps}", "--channel 1", "column 2 for the range and column 3 for"),
        ("", "{hz},{km},{fd}", "--channel 1 --units KM,hz", "the range from km to m"),
        ("prf,range,doppler", "{hz},{m},{mps}", "", "'doppler' states no unit, and is read in m/s"),
        ("prf,range,doppler", "{hz},{m},{fd}", "", "'doppler' states no unit, and is read in Hz"),
        ("prf,range,fd", "{hz},{m},{fd}", "", "'fd' from Hz to m/s"),
        (
            "prf,range_pos,v",
            "{hz},{m},{mps}",
            "",
            "'range_pos' states no unit, and is read in m;",
        ),
        ("prf,range_bin,v", "{hz},{ft},{kt}", "--units ft,knots", "'v' from knots to m/s"),
        ("prf,vel_kt,rng", "{hz},{kt},{m}", "--columns 2,3", "'vel_kt' from knots"),
        ("prf,range,amp", "{hz},{km},{mps}", "--columns range,amp --units km,m/s", "from km"),
        ("x_us,range,v", "{us:.1f},{m},{mps}", "--channel x_us", "'x_us' from µs"),
        ("channel,prf,range,v", "{k},{n},{m},{mps}", "", "so 'channel' gives the channels"),
        ("channel,prf,r_km,v", "c{k},{hz},{km},{mps}", "--labels c0,c1,c2,c3", "'r_km' from km"),
    ],
)
def test_what_is_assumed_or_overruled_is_said(resolve, header, template, options, message):
    _, found, errors = resolve(log(header, template), f"{PLANE} {options}")
    assert right(found), errors
    assert message in errors


def test_ranges_that_look_like_kilometres_draw_a_note(resolve):
    errors = resolve(log("prf,range,velocity", "{hz},{km},{mps}"))[2]
    assert "'range' states no unit, and is read in m; for another, give --units" in errors


def test_ranges_alone(resolve):
    assert resolve(log("snr,rng_km,prf", "{db},{km},{hz}"), RANGES)[1] == [[8_200], [47_300]]
    assert "no column is named as the range" in resolve(log("prf,vel", "{hz},{mps}"), RANGES)[2]


@pytest.mark.parametrize("name", ["scene", "SceneID", "scene_no", "SCENENUMBER", "Scene #"])
def test_scenes_are_kept_apart(resolve, name):
    found = resolve(log(f"{name},prf,range,velocity", "{scene},{hz},{m},{mps}", scenes=2))[1]
    assert found == [[8_200, 35], [47_300, -412], [8_500, 35], [47_600, -412]]


@pytest.mark.parametrize("name", ["ScanNo", "frame_id", "CPI", "Time (s)", "Umlauf", "id"])
def test_a_column_that_may_tell_scenes_apart_is_named(resolve, name):
    errors = resolve(log(f"{name},prf,range,v,snr", "{scene},{hz},{m},{mps},{db}", scenes=2))[2]
    assert f"if {name!r} tells scenes apart, give --scene" in errors


@pytest.mark.parametrize(
    ("header", "message", "option"),
    [
        ("prf,range,snr_db", "'snr_db' is something else", "--columns"),
        ("prf,range,Amplitude", "'Amplitude' is something else", "--wavelength"),
        ("prf,TimeStamp,velocity", "'TimeStamp' is something else", "--columns"),
        ("prf,range,noise", "'noise' is something else", "--columns"),
        ("prf,t,x", "'t' is something else", "--columns"),
        ("prf,range,range_std", "'range_std' is something else", "--columns"),
        ("prf,range1,range2", "either 'range1' or 'range2' could be the range", "--columns"),
        ("prf,range,x_dB", "'x_dB', db, is not understood for a velocity", "--units"),
        ("prf,RangeBin,velocity", "'RangeBin', bin, is not understood for a range", "--moduli"),
        ("prf,range,doppler_idx", "idx, is not understood", "--units"),
        ("prf,range_us,velocity", "µs, is not understood", "--units"),
        ("prf,range (miles),velocity", "miles, is not understood", "--units"),
        ("prf,range_furlongs,velocity", "furlongs, is not understood", "--units"),
        ("prf,range [verst],velocity", "verst, is not understood", "--units"),
        ("prf,range (0.1 m),velocity", "0.1 m, is not understood", "--units"),
        ("prf,range,velocity_x100", "100, is not understood", "--units"),
        ("prf,range,doppler (rad/s)", "radians, is not understood", "--units"),
        ("prf,range,velocity (ft/min)", "ft, is not understood", "--units"),
        ("prf,range_m,velocity\nHz,km,m/s", "m km, is not understood", "--units"),
    ],
)
def test_what_is_not_understood_is_refused(resolve, header, message, option):
    status, found, errors = resolve(log(header, "{hz},{m},{mps}"))
    assert (status, found) == (2, [])
    assert message in errors
    assert option in errors


@pytest.mark.parametrize("pri", ["97.2", "97.095", "1e2", "0", "1e999"])
def test_a_pri_must_match_one_channel_within_its_rounding(resolve, pri):
    errors = resolve(log("pri_us,range,velocity", "{us:.2f},{m},{mps}") + f"\n{pri},1,1")[2]
    assert f"line 10: '{pri}' is none of the 4 channels" in errors


@pytest.mark.parametrize("units", ["km", "m/s,km", "km,furlongs", "m,m/s,m"])
def test_units_must_suit_the_dimensions(resolve, units):
    assert (
        "--units must give a unit for each"
        in resolve(log(*IN_SI[0]), f"{PLANE} --units {units}")[2]
    )
