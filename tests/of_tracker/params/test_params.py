import pytest
from hypothesis import given
from hypothesis import strategies as st

from tracker import InputError, Params

from small_scenes import movers

CHANGES = st.fixed_dictionaries(
    {},
    optional={
        "principal.r_max": st.floats(1.7, 1e9),
        "principal.dv_shift": st.floats(-1e9, 1e9),
        "tracking.n_det": st.integers(3, 10_000),
        "detection.density": st.none() | st.floats(1e-9, 0.1),
        "extended.enabled": st.booleans(),
        "extended.omega_min": st.none() | st.floats(0.1, 210),
        "pointing.mode": st.sampled_from(["auto", "sky", "off"]),
        "pointing.catalog": st.text(st.characters(codec="utf-8", exclude_characters="\ufeff"), min_size=1),
    },
)


@given(CHANGES)
def test_parameters_survive_a_file(tmp_path_factory, changes):
    path, params = tmp_path_factory.getbasetemp() / "round_trip.toml", Params().updated(changes)
    params.save(path, tuned={"study": "principal"})
    assert Params.load(path) == params
    assert params.flat().items() >= changes.items()


def test_extended_gates_fall_back_on_the_principal_ones():
    gates = Params().updated({"principal": {"r_min": 2.0, "dv_min": 50}, "extended.dv_min": 70}).extended_gates
    assert (gates.r_max, gates.r_min, gates.dv_min, gates.omega_max) == (9.5, 2.0, 70, 210)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"principal.rmax": 7}, "Did you mean 'principal.r_max'"),
        ({"lives": 3}, "Did you mean 'extended.lives'"),
        ({"principal.r_max": -1}, "principal.r_max is -1, but it must be greater than 0"),
        ({"principal.r_max": float("nan")}, "finite"),
        ({"tracking.n_det": 7.5}, "integer"),
        ({"tracking.n_det": True}, "cannot be true or false"),
        ({"pointing.mode": "stars"}, "'auto', 'catalog'"),
        ({"principal.r_min": 7}, r"principal.r_min \(7\) is above principal.r_max"),
        ({"principal.omega_min": 250}, r"principal.omega_min \(250\) is above extended.omega_max"),
    ],
)
def test_bad_values_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        Params().updated(changes)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_files_as_users_save_them(tmp_path, encoding):
    text = "# für später\r\n\r\n[Principal]\r\nR_MAX =\xa07.5\r\n[pointing]\r\nmode = “sky”\r\n"
    (tmp_path / "p.toml").write_bytes(text.encode(encoding))
    assert Params.load(tmp_path / "p.toml") == Params().updated({"principal.r_max": 7.5, "pointing.mode": "sky"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[principal]\nr_max = 7,5\n", "line 2.*decimals with a point"),
        ("[refine]\nenabled = True\n", "lower case"),
        ("format_version = 2\n", "newer than comatrack"),
        ("[principal]\nr_max = 7\nR_MAX = 8\n", "twice"),
        ("[princpal]\nr_max = 7\n", "principal.r_max"),
    ],
)
def test_bad_files_are_named(tmp_path, text, message):
    (tmp_path / "p.toml").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=f"p.toml.*{message}"):
        Params.load(tmp_path / "p.toml")


def test_an_empty_file_gets_a_warning(command, tmp_path):
    movers().to_csv(tmp_path / "t.csv")
    (tmp_path / "empty.toml").touch()
    assert "empty.toml: sets no parameter" in command("tracker", "run", "t.csv", "--params", "empty.toml")
