"""The Numba type of each annotation, and what Numba must be taught about records."""

from typing import Any

import numba
from numba import types
from numba.extending import lower_cast, models, register_model

from kernels import arrays


def _as_plain_array(_context: Any, _builder: Any, _given: Any, _wanted: Any, value: Any) -> Any:
    """An array in a record is held like any other, but Numba has no conversion between the two."""
    return value


lower_cast(types.NestedArray, types.Array)(_as_plain_array)


@register_model(types.NamedTuple)
class _ReturnedAsHeld(models.TupleModel):  # type: ignore[misc]
    """Numba's own model would copy the records in a returned tuple, and cannot read them back."""

    def get_return_type(self) -> Any:
        return self.get_value_type()

    def as_return(self, _builder: Any, value: Any) -> Any:
        return value

    from_return = as_return


def numba_type(kind: Any) -> Any:
    if kind in (int, float):
        return types.int64 if kind is int else types.float64
    if layout := arrays.layout_of(kind):
        element = numba.from_dtype(layout[0])
        return types.Array(element, layout[1], "C") if layout[1] else element
    return types.BaseTuple.from_types([numba_type(field) for field in kind.__annotations__.values()], kind)
