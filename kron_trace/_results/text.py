"""Numbers of any size as text."""

import decimal
import math
from decimal import Decimal

from kron_trace._vectors.scaled import Scaled

_CONTEXT = decimal.Context(prec=40, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)


def _decimal(number: Scaled) -> Decimal:
    mantissa = float(number.mantissa.real)
    if mantissa == 0 or not math.isfinite(mantissa):
        return Decimal(mantissa + 0.0)
    return _CONTEXT.multiply(Decimal(mantissa), _CONTEXT.power(2, int(number.exponent)))


def _parts(number: Scaled) -> list[Scaled]:
    return [number.real, (number * -1j).real] if number.mantissa.dtype.kind == "c" else [number]


def _joined(parts: list[str]) -> str:
    if len(parts) == 1:
        return parts[0]
    return f"({parts[0]} {'-' if parts[1][0] == '-' else '+'} {parts[1].lstrip('-')}j)"


def plain(number: Scaled, digits: int = 6) -> str:
    """Like the format `g`."""

    def text(part: Scaled) -> str:
        value = _decimal(part)
        if not value.is_finite() or abs(value.adjusted()) < 300:
            return f"{float(value):.{digits}g}"
        return f"{value:.{digits - 1}e}"

    return _joined([text(part) for part in _parts(number)])


def with_error(number: Scaled, error: Scaled) -> str:
    """As in `0.3988(41)`: two digits of the error, in units of the value's last digit."""
    size = _decimal(error)
    if not size.is_finite():
        return f"{plain(number)}(inf)"
    if size <= _decimal(abs(number)).scaleb(-15, _CONTEXT):
        return plain(number, 15)
    size = _CONTEXT.create_decimal(f"{size:.1e}")
    last = size.adjusted() - 1

    def text(part: Scaled) -> str:
        value = _decimal(part)
        lead = max(value.adjusted() if value else last, size.adjusted())
        power = 0 if last <= 0 and -5 < lead < 7 else lead
        mark = int(size.scaleb(-last, _CONTEXT))
        digits = f"{value.scaleb(-power, _CONTEXT):.{power - last}f}({mark})"
        return digits + (f"e{power:+03d}" if power else "")

    return _joined([text(part) for part in _parts(number)])
