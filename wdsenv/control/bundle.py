"""All that the compiled step needs, handed over as one pointer.

Passing two dozen arrays from Python, and counting the references to them in every compiled
function that they go through, takes longer than the hydraulics of a small network.
"""

from typing import Any

from numba import types
from numba.experimental import structref
from numba.extending import intrinsic

from wdsenv.control.state import State, Terms
from wdsenv.hydraulics.stepping import Wiring
from wdsenv.jit import compiled


@structref.register
class _BundleType(types.StructRef):
    """numba's type of a `Bundle`."""


class Bundle(structref.StructRefProxy):
    """`wiring`, `terms` and `state`, which compiled code uses, and `owner`, which keeps them."""


structref.define_proxy(Bundle, _BundleType, ["wiring", "terms", "state", "owner"])


@intrinsic
def _uncounted(_: Any, kind: types.BaseTuple) -> Any:
    """The same named tuple, with arrays that own no memory and so need no counting."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        fields = arguments[0]
        for k, field in enumerate(kind):
            if isinstance(field, types.Array):
                array = context.make_array(field)(
                    context, builder, builder.extract_value(fields, k)
                )
                array.meminfo = array.meminfo.type(None)
                fields = builder.insert_value(fields, array._getvalue(), k)
        return fields

    return kind(kind), generate


@compiled
def bundle(wiring: Wiring, terms: Terms, state: State) -> Bundle:
    """Pack the first argument of `dynamics.begin` and `dynamics.step`.

    Args:
        wiring: The plant.
        terms: The task.
        state: The episodes.

    Returns:
        A bundle that shares their arrays, and keeps them alive.
    """
    return Bundle(_uncounted(wiring), _uncounted(terms), _uncounted(state), (wiring, terms, state))
