"""A stored file gives a verdict or exit 2, never a traceback.

FUZZ_ROUNDS=100 makes the fuzzers try 100 times as many files.
"""

import contextlib
import hashlib
import io
import json
import os
import random
import shutil
import struct
import tracemalloc
import zipfile

import numpy as np
import pytest
from places import DATA

from dro_xva import FileError, read_book
from dro_xva.proof import read_cases, verify_certificate
from dro_xva.run.book import runners

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 1))
INPUTS = (DATA / "claims-cube.csv", "--curves", DATA / "claims-curves.csv")
WIDER = np.finfo(np.longdouble).eps < np.finfo(float).eps

NUMBERS = ["0", "-0.0", "-1", "0.5", "3", "5e-324", "1e-300", "1e-160", "1e-30", "1e30", "1e160"]
NUMBERS += ["1e300", "1.7e308", "-1.7e308"]
JUNK = [*NUMBERS, "1e999", "1e-999", "NaN", "-Infinity", str(2**53 + 1), str(2**64), "9" * 5000]
JUNK += ["null", "true", '""', '"1"', r'"\ud800"', r'"a\u0000\n"', '"psi"', '"fva"', '"frozen"']
JUNK += ["[]", "[[]]", "[null]", "[1, [2]]", '["default_law"]', '["exposure_variance"]', "{}"]
JUNK += ['"xva"', '"firm"', '"start"', '"by_role"', '["dependence"]', "[[1e308, -1e308]]"]
JUNK += ['{"array": "x"}', '{"array": []}', *("[" * n + "1" + "]" * n for n in (70, 700, 5000))]
JUNK += ['{"kind": "l1"}', '{"kind": "power", "exponent": 1e300}', '{"kind": "frozen"}']
JUNK += ['{"kind": "huber", "threshold": 1e308}', '{"kind": "years", "times": [1, 1e308]}']
JUNK += ['{"kind": "mahalanobis", "covariance": [[1e308, -1e308], [-1e308, 1.5e308]]}']
JUNK += ['{"kind": "matrix", "costs": [[0, null, 1e308], [5e-324, 0, null], [null, null, 0]]}']
TYPES = ["?", "i1", "u8", ">i4", "f2", ">f4", ">f8", "g", "c16", "U3", "S3", "O", "f8,f8"]


def slots(node):
    """The entries of a document, but only the ends of its lists."""
    for key in node if isinstance(node, dict) else sorted({0, len(node) - 1} if node else ()):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from slots(node[key])


def with_text(document, node, key, text):
    node[key] = "HERE"
    return json.dumps(document).replace('"HERE"', text)


def damaged_bytes(rng, content):
    at = rng.choice([rng.randrange(len(content)), max(len(content) - rng.randrange(1, 150), 0)])
    noise = rng.randbytes(rng.choice([1, 1, 4]))
    kept = content[at + len(noise) :]
    return content[:at] + rng.choice([b"", noise + kept, noise + kept, kept])


def damaged_json(rng, document):
    document = json.loads(json.dumps(document))
    node, key = rng.choice(list(slots(document)))
    match rng.randrange(10):
        case 0:
            return damaged_bytes(rng, json.dumps(document).encode())
        case 1:
            del node[key]
        case 2:
            other, its_key = rng.choice(list(slots(document)))
            node[key] = json.loads(json.dumps(other[its_key]))
        case 3 | 4:
            with contextlib.suppress(TypeError, ValueError), np.errstate(all="ignore"):
                node[key] = (np.array(node[key], float) * float(rng.choice(NUMBERS))).tolist()
        case 5:
            return with_text(document, node, key, rng.choice(NUMBERS)).encode()
        case _:
            return with_text(document, node, key, rng.choice(JUNK)).encode()
    return json.dumps(document).encode()


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def header(shape):
    fields = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), fields)
    return file.getvalue()


def zipped(content, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(file := io.BytesIO(), "w", method) as archive:
        archive.writestr("x.npy", content)
    return file.getvalue()


def with_companion(path, document, node, key, archive):
    """The hash is right, as it would be from whoever made the archive."""
    path.with_name("arrays.npz").write_bytes(archive)
    node[key] = {"array": "x"}
    document["companion"] = {"file": "arrays.npz", "sha256": hashlib.sha256(archive).hexdigest()}
    path.write_text(json.dumps(document))
    return path


def damage(rng, path, document):
    if rng.random() < 0.7:
        path.write_bytes(damaged_json(rng, document))
        return
    document = json.loads(json.dumps(document))
    arrays = [(n, k) for n, k in slots(document) if isinstance(n[k], list) and isinstance(k, str)]
    node, key = rng.choice([(n, k) for n, k in arrays if np.array(n[k]).dtype.kind in "if"])
    array = np.array(node[key])
    with np.errstate(all="ignore"):
        archives = [
            zipped(npy(array.astype(rng.choice(TYPES)))),
            zipped(npy(np.asfortranarray(array * float(rng.choice([*NUMBERS, "nan", "inf"]))))),
            zipped(npy(rng.choice([array.T, array[:0], array[None], array.sum()]))),
            zipped(header(rng.choice([(10**12,), (-1, -1), (0, 10**30), (True,), (1,) * 70]))),
            zipped(damaged_bytes(rng, npy(array))),
            zipped(npy(array), rng.choice([zipfile.ZIP_STORED, zipfile.ZIP_BZIP2])),
            *(damaged_bytes(rng, zipped(npy(array))) for _ in range(3)),
        ]
    with_companion(path, document, node, key, rng.choice(archives))


def loaded(name):
    return json.loads((DATA / name).read_text())


@pytest.fixture
def exit_code(capsys):
    from dro_xva.cli import main

    def run(*words):
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, words)))
        output = capsys.readouterr()
        assert (stop.value.code == 2) <= ("error: " in output.err)
        return stop.value.code

    return run


@pytest.mark.parametrize(
    "name",
    [
        "certificate-v1",
        "certificate-v1-kept",
        "certificate-v1-companion",
        "claims-inputs-v1",
        "certificate-v2",
        "certificate-v3",
    ],
)
def test_fuzzed_certificates(name, exit_code, tmp_path):
    shutil.copy(next(DATA.glob("*.npz")), tmp_path)
    document, path, codes = loaded(f"{name}.json"), tmp_path / "c.json", set()
    inputs = ("--cube", *INPUTS) * (
        name in ("claims-inputs-v1", "certificate-v2", "certificate-v3")
    )
    for seed in range(40 * ROUNDS):
        damage(rng := random.Random(f"{name} {seed}"), path, document)
        codes.add(exit_code("verify", path, *inputs, *rng.choice([[], ["--json"], ["--exact"]])))
    assert codes == {0, 1, 2}


@pytest.mark.parametrize("version", [1, 2])
def test_fuzzed_cases(version, exit_code, tmp_path):
    document, path, codes = loaded(f"cases-v{version}.json"), tmp_path / "c.json", set()
    atom = {"values": [[1.0, -2.0]], "path_weights": [1], "law": None}
    atom |= {"counterparty_default": [0], "firm_default": [1]}
    bilateral = loaded("certificate-v1-companion.json")["problems"][0] | atom
    document["cases"].append(
        {"name": "Ψ", "kind": "psi", "multiplier": 1, "expected": 1, "problem": bilateral}
    )
    for seed in range(100 * ROUNDS):
        rng = random.Random(seed)
        damage(rng, path, document | {"cases": [rng.choice(document["cases"])]})
        codes.add(exit_code("validate", "--replay", path, *rng.choice([[], ["--json"]])))
    assert codes == {0, 1, 2}


def test_fuzzed_book_results(exit_code, tmp_path, monkeypatch):
    def in_this_process(work, items):
        return ((item, work(item)) for item in items)

    monkeypatch.setattr(runners, "local_runner", lambda _: contextlib.nullcontext(in_this_process))
    command = ["book", *INPUTS, "--out", tmp_path, "--measure", "cva", "--radius", "50%"]
    command += ["--netting-set", "A", "--save-results", tmp_path / "rows.parquet"]
    assert exit_code(*command) == 0
    (path,), rows, refused = (tmp_path / "sets").iterdir(), read_book(tmp_path), 0
    document = json.loads(path.read_text())
    for seed in range(50 * ROUNDS):
        path.write_bytes(damaged_json(rng := random.Random(seed), document))
        try:
            readable = bool(read_book(tmp_path))
        except FileError:
            readable, refused = False, refused + 1
        assert exit_code(*command, *rng.choice([[], ["--json"]])) == 0
        assert readable or read_book(tmp_path) == rows
    assert refused > 20

    # A sound result of another netting set, under this one's file name.
    path.write_text(json.dumps(document).replace('"A"', '"B"'))
    assert exit_code(*command) == 0 and read_book(tmp_path) == rows


@pytest.fixture
def certificate():
    """A document, and its first problem."""
    document = loaded("certificate-v1-kept.json")
    return document, document["problems"][0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (str(2**53 + 1), "no 64-bit float"),
        ("1e-400", "too small"),
        ("1e400", "must be finite"),
        ("true", "must hold finite numbers"),
        ('"1"', "must hold finite numbers"),
        ('{"a": 1, "a": 2}', "'a' appears twice"),
    ],
)
def test_a_listed_number_is_never_changed(text, cause, certificate, tmp_path):
    document, problem = certificate
    (path := tmp_path / "c.json").write_text(with_text(document, problem["values"][0], 0, text))
    with pytest.raises(FileError, match=cause):
        verify_certificate(path)


def with_bits(archive, offset, bits):
    """Sets a field of the entry in the archive's directory."""
    changed = bytearray(archive)
    struct.pack_into("<H", changed, archive.rindex(b"PK\1\2") + offset, bits)
    return bytes(changed)


@pytest.mark.parametrize(
    ("pack", "cause"),
    [
        (lambda it: zipped(npy(np.full(it.shape, 2**53 + 1))), "no 64-bit float"),
        (lambda it: zipped(npy(np.full(it.shape, 2**64 - 1))), "no 64-bit float"),
        pytest.param(
            lambda it: zipped(npy(it.astype(np.longdouble) / 3)),
            "no 64-bit float",
            marks=pytest.mark.skipif(not WIDER, reason="a long double is a float64 here"),
        ),
        (lambda it: zipped(npy(it.astype(object))), "not entries of the type"),
        (lambda it: zipped(npy(it.astype(complex))), "not entries of the type"),
        (lambda it: zipped(npy(it * np.nan)), "finite"),
        (lambda it: zipped(npy(it) + b"more"), "does not fit its size"),
        (lambda it: zipped(header((10**6, 10**6))), "does not fit its size"),
        (lambda it: zipped(npy(it), zipfile.ZIP_BZIP2), "other than deflate"),
        (lambda it: with_bits(zipped(npy(it)), 8, 1), "encrypted"),
        (lambda it: with_bits(zipped(npy(it)), 16, 1), "CRC"),
        (lambda it: with_bits(zipped(npy(it)), 26, 0x7FFF), "too small to hold it"),
        (lambda it: npy(it), "not an archive"),
    ],
)
def test_an_odd_companion_is_refused(pack, cause, certificate, tmp_path):
    document, problem = certificate
    archive = pack(np.array(problem["values"]))
    with pytest.raises(FileError, match=cause):
        verify_certificate(
            with_companion(tmp_path / "c.json", document, problem, "values", archive)
        )


@pytest.mark.parametrize("dtype", [">f8", np.longdouble])
def test_any_layout_of_the_same_numbers_is_read(dtype, certificate, tmp_path):
    document, problem = certificate
    archive = zipped(npy(np.asfortranarray(problem["values"], dtype)))
    path = with_companion(tmp_path / "c.json", document, problem, "values", archive)
    assert all(verdict.verified for verdict in verify_certificate(path))


@pytest.mark.parametrize("key", ["values", "path_weights", "law", "weights", "levels"])
def test_a_wrong_shape_is_refused_before_it_is_unpacked(key, certificate, tmp_path):
    document, problem = certificate
    plan = document["claims"][0]["plan"]
    node = {"weights": plan, "levels": plan["shifts"]}.get(key, problem)
    archive = zipped(npy(np.zeros((2000, 2000) if key == "values" else 4_000_000)))
    path = with_companion(tmp_path / "c.json", document, node, key, archive)
    tracemalloc.start()
    try:
        with pytest.raises(FileError, match="shape"):
            verify_certificate(path)
        assert tracemalloc.get_traced_memory()[1] < 4e6  # of 32e6
    finally:
        tracemalloc.stop()


def test_a_case_of_psi_is_about_one_atom(tmp_path):
    document = loaded("cases-v1.json")
    document["cases"][0].update(kind="psi", multiplier=1)
    assert len(document["cases"][0]["problem"]["values"]) > 1
    (path := tmp_path / "c.json").write_text(json.dumps(document))
    with pytest.raises(FileError, match="one atom"):
        read_cases(path)
