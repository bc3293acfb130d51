import numpy as np
import pytest

from adapters.magnetometers.earth import parse_emtf, parse_layers, read_earth
from optimizer.errors import DataError
from optimizer.physics.earth import QUEBEC, Layers

LAYERS = (
    "* a comment\n1 Number of layers\n\n0.01 Conductivity in S/m\n1.5E+04 Layer thickness in m\n0.5 below\n"
)
PERIODS = np.geomspace(10, 10_000, 12)
TENSOR = QUEBEC.impedance(PERIODS)[:, None, None] * np.array([[0.2, 1.0], [-3.0, 0.1]])


def emtf(tensor=TENSOR, sign="+", angle=0):
    periods = "".join(
        f'<Period value="{period}" units="secs"><Z units="[mV/km]/[nT]">'
        + "".join(
            f'<value name="Z{name}">{value.real} {value.imag}</value>'
            for name, value in zip(("xx", "xy", "yx", "yy"), z.ravel(), strict=True)
        )
        + "</Z></Period>"
        for period, z in zip(PERIODS, tensor, strict=True)
    )
    return (
        f'<EM_TF><Site><Name>A & B</Name><Orientation angle_to_geographic_north="{angle}">'
        "orthogonal</Orientation></Site>"
        f"<SignConvention>exp({sign} i\\omega t)</SignConvention><Data>{periods}</Data></EM_TF>"
    )


def test_layers_are_read_and_a_count_that_is_too_low_is_noted():
    notes = []
    assert parse_layers(LAYERS.replace("1 Number", "0 Number"), "m", notes) == Layers((0.01, 0.5), (15_000,))
    assert notes == ["the file says 0 layers and has 1; all are used"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("0.01 ", "0,01 ", "m, line 4: '0,01' is not a number"),
        ("0.01 ", "2000 ", "m, line 4: expected a conductivity in S/m"),
        ("0.01 Conductivity in S/m", "10 Resistivity", "m, line 4: expected a conductivity"),
        ("1.5E+04 Layer thickness in m", "15 km", "m, line 5: expected a thickness in m"),
        ("0.5 below", "", "ends after 2 numbers"),
        ("1 Number", "3 Number", "3 layers and the half-space need 7"),
    ],
)
def test_layers_that_make_no_sense_are_refused(old, new, cause):
    with pytest.raises(DataError, match=cause):
        parse_layers(LAYERS.replace(old, new), "m", [])


@pytest.mark.parametrize(
    ("tensor", "sign", "noted"), [(TENSOR, "+", False), (TENSOR.conj(), "-", False), (TENSOR, "-", True)]
)
def test_the_phases_settle_the_sign_convention(tensor, sign, noted):
    notes = []
    assert parse_emtf(emtf(tensor, sign), "m", notes)[1] == pytest.approx(TENSOR)
    assert bool(notes) == noted


def test_a_tensor_whose_x_axis_points_east_is_turned_to_north():
    """Its x is east and its y is south, so its Zxx is our Zyy, and its Zxy is our -Zyx."""
    theirs = TENSOR[:, ::-1, ::-1] * np.array([[1, -1], [-1, 1]])
    assert parse_emtf(emtf(theirs, angle=90), "m", [])[1] == pytest.approx(TENSOR)


def test_a_tensor_turned_by_a_small_angle_goes_the_right_way():
    """A field along the tensor's own x axis lies at that axis's bearing."""
    along_x = QUEBEC.impedance(PERIODS)[:, None, None] * np.array([[0, 1], [-1e-9, 0]])
    north, east = parse_emtf(emtf(along_x, angle=30), "m", [])[1][0] @ [0, 1]
    assert east / north == pytest.approx(np.tan(np.radians(30)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (emtf()[:-30], "not valid XML"),
        (emtf().replace("[mV/km]/[nT]", "ohm"), "period 10 s: Z is in 'ohm'"),
        (emtf().replace("Zyx", "Zzz"), "period 10 s: Zyx is ''"),
        ('<!DOCTYPE a [<!ENTITY b "c">]>' + emtf(), "no DOCTYPE"),
        ("<EM_TF/>", "this has 0"),
    ],
    ids=range(5),
)
def test_a_bad_transfer_function_is_refused(text, cause):
    with pytest.raises(DataError, match=cause):
        parse_emtf(text, "m", [])


def test_the_published_models_are_followed_closely_and_the_shipped_one_is_nercs(public_data):
    folder = public_data / "earth"
    assert max(read_earth(path).filter.misfit for path in folder.glob("earth_model_*")) < 0.01
    assert max(read_earth(path).filter.misfit for path in folder.glob("*.xml")) < 0.1
    published = parse_layers((folder / "earth_model_QUE.txt").read_text(), "m", [])
    assert published.impedance(PERIODS) == pytest.approx(QUEBEC.impedance(PERIODS), rel=1e-4)
