"""Results as strictly valid JSON. The layout is in the manual's page on formats."""

import base64
import json
import math
import os
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from kron_trace._results.boltzmann import Boltzmann
from kron_trace._results.evidence import Evidence, Systematic
from kron_trace._results.intervals import Knowledge
from kron_trace._results.subject import Subject
from kron_trace._results.tally import Tally
from kron_trace._support.files import replacing, require_writable
from kron_trace._support.memory import require_memory
from kron_trace._support.types import Array
from kron_trace._vectors.scaled import Scaled

FORMAT, VERSION = "kron-trace result", 4
_UNUSED_KNOWLEDGE = ("fewest_equal", "inflation")  # version 1 stored these, always at one value


def strict(value: Any) -> Any:
    """JSON has no complex numbers and no infinity: they become objects and null."""
    if isinstance(value, complex):
        return {"real": strict(value.real), "imag": strict(value.imag)}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def encoded_number(number: Scaled) -> dict[str, Any]:
    return {"mantissa": repr(number.mantissa.item()), "exponent": int(number.exponent)}


def decoded_number(data: dict[str, Any]) -> Scaled:
    text = data["mantissa"]
    mantissa = complex(text) if "j" in text else float(text)
    return Scaled(np.asarray(mantissa), np.asarray(data["exponent"], np.int64))


def encoded_array(array: Array) -> dict[str, Any]:
    """Little-endian doubles, deflated, which also gives them a checksum."""
    data = zlib.compress(np.ascontiguousarray(array, "<f8").tobytes(), 1)
    return {"shape": array.shape, "data": base64.b64encode(data).decode()}


def decoded_array(data: dict[str, Any]) -> Array:
    size = 8 * math.prod(map(int, data["shape"]))
    require_memory(size, "An array of this result", "Load it where there is more.")
    try:
        raw = (inflater := zlib.decompressobj()).decompress(
            base64.b64decode(data["data"]), max(size, 0) + 1
        )
    except zlib.error as error:
        raise ValueError(str(error)) from None
    if not inflater.eof or len(raw) != size:
        raise ValueError("an array does not match its shape")
    return np.frombuffer(raw, "<f8").reshape(data["shape"])


def encoded_evidence(evidence: Evidence) -> dict[str, Any]:
    data = {
        "subject": asdict(evidence.subject),
        "seeds": evidence.seeds,
        "entropy": evidence.entropy,
    }
    if error := evidence.systematic:
        data["systematic"] = error._asdict() | {"width": encoded_number(error.width)}
    if evidence.sums:
        data["sums"] = evidence.sums.packed()
    if evidence.tally and evidence.knowledge:
        data["tally"] = {name: array.tolist() for name, array in evidence.tally.packed().items()}
        known = vars(evidence.knowledge).items()
        data["knowledge"] = {k: encoded_number(v) if isinstance(v, Scaled) else v for k, v in known}
    return data


def decoded_evidence(data: dict[str, Any]) -> Evidence:
    tally = knowledge = None
    if "tally" in data:
        tally = Tally.unpacked({name: np.array(rows) for name, rows in data["tally"].items()})
        known: dict[str, Any] = {
            k: decoded_number(v) if isinstance(v, dict) else v
            for k, v in data["knowledge"].items()
            if k not in _UNUSED_KNOWLEDGE
        }
        knowledge = Knowledge(**known)
    entropy = data["entropy"] and tuple(data["entropy"])
    sums = Boltzmann.unpacked(data["sums"]) if "sums" in data else None
    subject = Subject(**data["subject"])
    if error := data.get("systematic"):
        error = Systematic(decoded_number(error["width"]), error["reliable"], tuple(error["notes"]))
    return Evidence(subject, tuple(data["seeds"]), tally, knowledge, entropy, sums, error)


def document(kind: str, data: dict[str, Any]) -> str:
    return json.dumps({"format": FORMAT, "version": VERSION, "kind": kind} | data, allow_nan=False)


def write(path: str | os.PathLike[str], kind: str, data: dict[str, Any]) -> None:
    require_writable(Path(path), "the result")
    with replacing(Path(path)) as file:
        file.write(document(kind, data).encode() + b"\n")
