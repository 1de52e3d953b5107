import gzip
import io
import json
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import kron_trace as kt
from kron_trace._io import load as _load
from tests import reference as ref

EXPECTED = {"X0 Z1": 0.5, "": -1.25, "Y2": 0.001}
DIALECTS = {
    "openfermion": "QubitOperator:\n(0.5+0j) [X0 Z1] +\n-1.25 [] +\n(1e-03-0j) [Y2]",
    "coefficient first": "+0.5 XZI\n- 1.25 * III\n\n+  0.001 * IIY\n",
    "label first": "XZI 0.5\nIII -1.25\nIIY 1.0D-3\n",
    "csv": "coefficient,pauli\n0.5,XZI\n-1.25,III\n.001,IIY\n",
    "quoted csv": '"Pauli string","weight"\n"XZI","0.5"\n"III","-1.25"\n"IIY","1E-3"\n,\n',
    "both parts": "label,real,imag\nXZI,0.5,0\nIII,-1.25,0.0\nIIY,0.001,0.0\n",
    "decimal commas": "sep=;\nterm;value\nXZI;0,5\nIII;-1,25\nIIY;1,0E-3\n",
    "quoted commas": 'XZI,"0,5"\nIII,"-1,25"\nIIY,"0,001"\n',
    "tabs": "XZI\t0,5\nIII\t-1,25\nIIY\t0,001\n",
    "alternating": "XZI\n(0.5+0j)\nIII\n(-1.25+0i)\nIIY\n(0.001+0j)\n",
    "indexed": "LiH Hamiltonian, bond length 1.45 Å\n------\n0.5 X0 Z1 I2\n-1.25 I0 I1 I2\n0.001 I0 I1 Y2\n",
    "indexed csv": "X0 Z1,0.5\nI,-1.25\nY2,0.001\n",
    "one line": "H = 0.5 * X0Z1 - 1.25 * I + 0.001 * Y2",
    "tight": "0.5*X0*Z1-1.25*I+1e-3Y2",
    "implicit one": "X0 Z1 - 0.5 X0 Z1 - I - 0.25 I + 0.001 Y_2",
    "old pennylane": "  (0.5) [Z1 X0]\n+ ((-1.25+0j)) [I0]\n+ (0.001) [Y2]",
    "new pennylane": "0.5 * (X(0) @ Z(1)) + -1.25 * I(0) + 0.001 * Y(2)",
    "wrapped pennylane": "(\n    (0.5+0j) * (X(0) @ Z(1))\n  + -1.25 * I([0, 1])\n  + 0.001 * PauliY(wires=[2])\n)",
    "spaced letters": "0.5 X Z I\n-1.25 I I I\n0.001 I ⊗ I ⊗ Y",
    "pairs": "(0.5,0.0) XZI\n(-1.25,0) III\n(0.001,-0.0) IIY",
    "repeats and comments": "# a note\n0.25 XZI # half\n// more\n0.25 XZI\n\n−1.25 III\n0.001 IIY\n",
    "qiskit": "SparsePauliOp(['XZI', 'III', 'IIY'],\n              coeffs=[ 0.5 +0.j, -1.25+0.j,\n 1.e-03+0.j])",
    "python": "[('XZI', (0.5+0j)), ('III', -1.25), ('IIY', 0.001)]",
    "python dict": "{'XZI': 0.5, 'III': -1.25, 'IIY': 0.001}",
    "json": '{"XZI": 0.25, "III": -1.25, "IIY": 1e-3, "XZI": "0.25+0j"}',
    "json pairs": '[["X0 Z1", 0.5], ["", -1.25], ["Y2", 0.001]]',
    "symmer": '{"hamiltonian": {"XZI": [0.5, 0.0], "III": [-1.25, 0], "IIY": [0.001, 0]}, "data": {"a": 1}}',
    "paulis": json.dumps(
        {
            "paulis": [
                {"label": k, "coeff": {"real": v, "imag": 0}}
                for k, v in (("XZI", 0.5), ("III", -1.25), ("IIY", 0.001))
            ]
        }
    ),
}
SAVINGS = {
    "plain": str.encode,
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: (text + "\n").replace("\n", "\r\n").encode(),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "lower case": lambda text: (
        text.translate(str.maketrans("XYZI", "xyzi"))
        .replace("0.001 * Pauliy", "0.001 * y")
        .encode()
    ),
    "typographic minus": lambda text: text.replace("-1.25", "−1.25").encode(),
    "comment": lambda text: ("# März\n\n" + text).encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "h.txt"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return kt.load(path, **options)

    return read


@pytest.mark.parametrize("dialect", DIALECTS)
def test_every_dialect_as_people_save_it(dialect, read):
    for saving, save in SAVINGS.items():
        operator = read(save(DIALECTS[dialect]))
        assert (saving, operator.terms, operator.num_qubits) == (saving, EXPECTED, 3)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.5j [X0]", 0.5j),
        ("-(1-2i) X", -1 + 2j),
        ("-1-2j X", -1 - 2j),
        ("X (1e-05-2j)", 1e-5 - 2j),
        ("X -2", -2),
        ("- -2 X", 2),
        ("X;1,234", 1.234),
    ],
)
def test_signs_and_complex_numbers(text, value, read):
    assert read(text).terms == {"X0": value}


def test_options(read, monkeypatch):
    assert read("1 XZI", qubit_order="qiskit").terms == {"Z1 X2": 1}
    assert kt.trace(read("2 []", num_qubits=3)).value == 16
    assert read('{"num_qubits": 4, "terms": [["Z0", 1]]}').num_qubits == 4
    assert read("# café\n1 X".encode("cp1252")).terms == {"X0": 1}
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"0.5 ZZ")))
    assert kt.load("-").terms == {"Z0 Z1": 0.5}


@pytest.mark.parametrize(
    "first",
    [
        "0.5 XQI",
        "O.5 XZI",
        "XZI",
        "XQI 0.5",
        "abc XZI",
        "nan XZI",
        "0.5",
        "0.5.1 XZI",
        "XZI,",
        "QQQ 0.5",
        "l.5 [X0 Z1] +",
        "0.5 [X0 Z1",
        "abc [] +",
        "XZl O.5",
        "#VALUE!,XZI",
    ],
)
def test_a_damaged_first_line_is_no_title(first, read):
    with pytest.raises(ValueError, match=r"h\.txt: line \d"):
        read(first + "\n0.25 ZZI\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 XZ\n2 XZZ", "line 2: .*3 letters"),
        ("1 XZ\n2\n3 ZZ", "line 2: '2' has no label"),
        ("1 XZ\nZZ\n", "line 2: 'ZZ' has no coefficient"),
        ("XZ 1\nZZ", "line 2: 'ZZ' has no coefficient"),
        ("1 XZ\nZZ 2", "line 2"),
        ("1 XZ\nsome words\n2 ZZ", "line 2: 'some' is neither"),
        ("1 [X0] +\n2 [Z1] +\n", "cut short"),
        ("1 [X0] +\n[Z1]", "line 2: .*no coefficient"),
        ("1 X0 Z0", "repeated"),
        ("1 X0.5 Z1", "line 1"),
        ("0.5 * (X0 + Z1)", "inside brackets"),
        ("(0.5) * (X0 + Z1)", "inside brackets"),
        ("-(0.5 X0 + 2 Z1)", "inside brackets"),
        ("0.5 X0 * 2 Z1", "line 1"),
        ("- 1+2j X", "both parts"),
        ("XZ,0,5", "decimal comma, or two numbers"),
        ("XZ\t1,234", "decimals or thousands"),
        ("XZ;0,5\nZZ;1.234", "line 2: .*decimal point"),
        ("XZ,1.25-\nZZ,1", "line 1: .*stray minus"),
        ("1.25-;XZ\n2;ZZ", "line 1: .*stray minus"),
        ("value;label\n1.25- ; XZ\n2 ; ZZ", "line 2: .*stray minus"),
        ("1.25-:XZ\n2:ZZ", "line 1: .*stray minus"),
        ('"1,25 -","XZ"\n"2","ZZ"', "line 1: .*stray minus"),
        ("label,value\n-,-\nZZ,1", "line 2: .*stray minus"),
        ("XZ,1\nZZ,(1.25)", "line 2: .*negative number"),
        ("(1.25)\tZZ", "line 1: .*negative number"),
        ("label,value\nsome words,0.5\nZZ,1", "line 2"),
        ("1e999 XZ", "finite"),
        ("1.0 1^ 0", "jordan_wigner"),
        ('{"1^ 0": 1}', "jordan_wigner"),
        ("SparsePauliOp(['XZ', ..., 'ZZ'],\n coeffs=[1.+0.j, ..., 2.+0.j])", "left terms out"),
        ('{"XZ": 1,\n"XQ": 2}', "line 2: .*not a Pauli label"),
        ('{"XZ": NaN}', "finite"),
        ('{"XZ": true}', "not a coefficient"),
        ('{"XZ": [1, 2, 3]}', "not a coefficient"),
        ('{"XZ": 1,\n"ZZ": 2', "line 2: the JSON is malformed"),
        ("", "no terms"),
        ("# nothing\n", "no terms"),
        ("{}", "no terms"),
        ("2 []", "num_qubits"),
        ("1 X99999999999999999999", "limit of 100000"),
        ("1 " + "X" * 200_000, "limit of 100000"),
        ("(" * 10**5, "nested"),
        ("[" * 10**5, "nested"),
        ("1" * 10**5 + "Q", "neither"),
        (b"\x80\x04\x95\x00", "Pickles"),
        ("1 XZ".encode("utf-16")[:-1], "not valid utf-16"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_what_is_malformed_or_ambiguous(text, message, read):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_the_size_limit(read, monkeypatch):
    monkeypatch.setattr(_load, "LARGEST_TEXT", 2**20)
    for content in (b"1 X\n" * 2**19, gzip.compress(b"1 X\n" * 2**19)):
        with pytest.raises(ValueError, match="limit of 1 MiB"):
            read(content)


def indexed(label):
    return " ".join(f"{p}{i}" for i, p in enumerate(label) if p != "I")


WRITERS = [
    lambda terms: " +\n".join(f"{c} [{indexed(s)}]" for s, c in terms),
    lambda terms: "\n".join(f"{c} {s}" for s, c in terms),
    lambda terms: "\n".join(f"{s},{c}" for s, c in terms),
    lambda terms: "\n".join(f"{s}\n{c}" for s, c in terms),
    lambda terms: " + ".join(f"{c} * {indexed(s).replace(' ', '') or 'I'}" for s, c in terms),
    lambda terms: json.dumps([[s, [complex(c).real, complex(c).imag]] for s, c in terms]),
]
reals = st.floats(-1e30, 1e30).filter(lambda x: not 0 < abs(x) < 1e-200)
sums = st.dictionaries(
    st.text("IXYZ", min_size=4, max_size=4),
    reals | st.builds(complex, reals, reals),
    min_size=2,
    max_size=5,
)


@settings(max_examples=300)
@given(sums, st.sampled_from(WRITERS))
def test_round_trips(read, terms, write):
    assert read(write(terms.items()), num_qubits=4).terms == {
        indexed(s): c for s, c in terms.items()
    }


@settings(max_examples=600)
@given(sums, st.sampled_from(WRITERS), st.data())
def test_one_damaged_character_never_costs_a_term_in_silence(read, terms, write, data):
    """The result is an error, a warning, or a sum in which at most the damaged term differs."""
    text = write(terms.items())
    at = data.draw(st.integers(0, len(text) - 1))
    damaged = (
        text[:at]
        + data.draw(st.sampled_from(["", *"QOl?$._ \n,-+(]"]))
        + text[at + data.draw(st.integers(0, 1)) :]
    )
    try:
        with warnings.catch_warnings(action="error", category=UserWarning):
            found = read(damaged, num_qubits=4).terms
    except (ValueError, UserWarning) as error:
        found = str(error)
    if isinstance(found, str):
        assert "h.txt: " in found
        return
    expected = {indexed(s): c for s, c in terms.items()}
    merged = found.keys() < expected.keys() and any(
        found[k] != expected[k] or not expected[lost]
        for k in found
        for lost in expected.keys() - found.keys()
    )
    assert len(found) >= len(expected) or merged
    assert sum(found.get(label) != value for label, value in expected.items()) <= 1 + merged


@pytest.mark.parametrize(
    ("name", "qubits", "count", "moments"),
    [
        ("h4_openfermion.data", 8, 185, {1: -0.5864429644841693, 2: 0.8893224420936557}),
        ("lih_star.txt", 10, 276, {1: 1.0709274663656798, 2: 3.275948865620994}),
        ("h2o_symmer.json", 14, 1086, {2: 2485.291360157947, 3: -144395.685175251}),
        ("n2_symmer.json", 20, 2239, {1: -66.970905198645, 2: 4883.903101725337}),
    ],
)
def test_real_files(name, qubits, count, moments):
    operator = kt.load(ref.real_input(name))
    assert (operator.num_qubits, len(operator.terms)) == (qubits, count)
    for power, expected in moments.items():
        np.testing.assert_allclose(
            kt.trace(operator**power).value / 2**qubits, expected, rtol=1e-11
        )


@pytest.mark.parametrize(
    "line", ["1.25- XZ", "1.25-\tXZ", "1.25 -\tXZ", "1.25E+00- XZ", "1.25- X(0) @ Z(1)"]
)
def test_a_minus_behind_a_number_and_before_a_label_is_doubted(line, tmp_path):
    (path := tmp_path / "h.txt").write_text(f"{line}\n2 ZZ\n")
    with pytest.warns(UserWarning, match="-' was read as a constant"):
        assert kt.load(path).terms == {"": 1.25, "X0 Z1": -1, "Z0 Z1": 2}
    path.write_text("1.5-\t0.5 X0")
    with warnings.catch_warnings(action="error"):
        assert kt.load(path).terms == {"": 1.5, "X0": -0.5}
