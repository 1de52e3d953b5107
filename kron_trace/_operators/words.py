"""An operator as sums and products of MPOs, which is the view that compression needs."""

import math

from kron_trace._chains import algebra
from kron_trace._chains.words import Word, WordSum
from kron_trace._operators.engine import Engine
from kron_trace._operators.matrix import Matrix
from kron_trace._operators.sum import Composite, Sum
from kron_trace._support import costs
from kron_trace._support.planning import planned
from kron_trace._vectors.scaled import Scaled

_LARGEST_WRITTEN = 2**10  # the rows of a plain matrix that is turned into an MPO


def words_of(operator: Engine) -> WordSum | None:
    """None if some part has no MPO form. No product is formed, so this costs little."""
    if "words" not in operator.memo:
        operator.memo["words"] = _expression(operator)
    words: WordSum | None = operator.memo["words"]
    return words


def is_deep(words: WordSum | None) -> bool:
    """Whether it multiplies anything, without which there is nothing to truncate."""
    return words is not None and any(len(word) > 1 for word in words.words)


def _alone(word: Word, weight: Scaled | None = None) -> WordSum:
    return WordSum((weight or Scaled.of(1.0)).reshape(1), [word])


def _expression(operator: Engine) -> WordSum | None:
    """The words of a sum or product from those of its parts, and else the operator's one MPO."""
    if not isinstance(operator, Composite):
        return _leaf(operator)
    parts = [words for part in operator.parts if (words := words_of(part))]
    if len(parts) < len(operator.parts):
        return None
    if isinstance(operator, Sum):
        if len(parts) > 1 and not any(map(is_deep, parts)) and operator.mpo_bond < math.inf:
            return _leaf(operator)
        weights = Scaled.join([part.weights * operator.weights[i] for i, part in enumerate(parts)])
        return WordSum(weights, [word for part in parts for word in part.words])
    word = tuple(x for part in parts for x in (part.words[0] if len(part.words) == 1 else [part]))
    scales = [part.weights for part in parts if len(part.words) == 1]
    return _alone(word, Scaled.join([Scaled.of(1.0), *scales]).prod())


def _leaf(operator: Engine) -> WordSum | None:
    if operator.mpo_bond < math.inf:
        return _alone((operator.steady_mpo,))
    if isinstance(operator, Matrix) and operator.size <= _LARGEST_WRITTEN:
        return _alone((algebra.from_matrix(operator.to_dense(), operator.dims),))
    return None


def summands_of(operator: Engine) -> list[tuple[Scaled, Engine]]:
    """The weights and parts of a lazy sum, and nothing for any other operator."""
    if not isinstance(operator, Sum):
        return []
    return [(operator.weights[i], part) for i, part in enumerate(operator.parts)]


def surely_hermitian(operator: Engine) -> bool:
    """Whether it is Hermitian, if that can be found out quickly."""
    return planned(lambda: operator.hermitian, costs.QUICK_PLAN) or False
