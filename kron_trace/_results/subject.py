"""What a run is about, so that stored work is never mixed with another problem's."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kron_trace._operators.engine import Engine
from kron_trace._vectors.batches import fixed_vectors


@dataclass(frozen=True)
class Subject:
    operator: str  # a digest of its structure
    settings: dict[str, Any]  # whatever else decides the samples
    witness: list[float] = field(default_factory=list)  # a black box's answers to fixed queries

    @classmethod
    def of(cls, operator: Engine, **settings: Any) -> Subject:
        return cls(operator.digest, settings)

    def witnessed(self, operator: Engine) -> Subject:
        """A black box has no structure to hash, so two queries identify it."""
        if not operator.opaque:
            return self
        vectors = fixed_vectors(operator.dims, 2, operator.real_only)
        answers = operator.form(vectors, vectors)
        operator.count(2)
        values, exponent = answers.aligned()
        size = np.linalg.norm(values) or 1.0
        parts = [*(values.real / size), *(values.imag / size), np.log2(size) + max(exponent, -1e6)]
        return replace(self, witness=[float(part) for part in parts])

    def difference(self, other: Subject) -> str | None:
        """How this differs from the other, in words, or None."""
        both = self.witness and other.witness
        if self.operator != other.operator or (
            both and not np.allclose(self.witness, other.witness, rtol=0, atol=1e-8)
        ):
            return "another operator"
        for name in sorted({*self.settings, *other.settings}):
            ours, theirs = self.settings.get(name), other.settings.get(name)
            if ours != theirs:
                return f"other options ({name} {ours!r:.60}, not {theirs!r:.60})"
        return None
