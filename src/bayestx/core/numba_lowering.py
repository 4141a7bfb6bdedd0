"""Cheaper handling of the large named tuples that kernels take.

numba passes each field of each array by value, copies the whole tuple wherever one field is read,
and counts a reference to every array at every step. All that is slow to compile and to run.
"""

from typing import Any

from numba.core import cgutils, ir, types
from numba.core.compiler_machinery import register_pass
from numba.core.datamodel.models import TupleModel
from numba.core.lowering import Lower
from numba.core.registry import cpu_target
from numba.core.typed_passes import NativeLowering
from numba.extending import register_model

PARTS_OF_TUPLES = ("getattr", "static_getitem", "exhaust_iter")


def _read(builder: Any, address: Any) -> Any:
    """The value at an address that stays as it is until the kernel returns."""
    value = builder.load(address)
    value.lasting_address = address
    return value


def _address_of(value: Any) -> Any:
    return getattr(value, "lasting_address", None)


class _ByAddress(TupleModel):
    def get_argument_type(self) -> Any:
        return self.get_value_type().as_pointer()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return _address_of(value) or cgutils.alloca_once_value(builder, value)

    def get_return_type(self) -> Any:
        return self.get_value_type()

    def as_return(self, builder: Any, value: Any) -> Any:
        return value

    def from_return(self, builder: Any, value: Any) -> Any:
        return value

    def from_argument(self, builder: Any, value: Any) -> Any:
        # The tuple cannot change, so a loop need not read a field again after each store.
        value.add_attribute("noalias")
        size = self.get_value_type().get_abi_size(cpu_target.target_context.target_data)
        value.attributes.dereferenceable = size
        return _read(builder, value)


@register_model(types.NamedTuple)
def _model_of(manager: Any, kind: Any) -> Any:
    is_ours = kind.instance_class.__module__.startswith("bayestx.")
    return (_ByAddress if is_ours else TupleModel)(manager, kind)


class _BorrowingLower(Lower):
    """The caller holds each argument, and so each part of a tuple, until the kernel returns."""

    def init(self) -> None:
        super().init()
        self._sources: dict[str, list[Any]] = {}
        for block in self.blocks.values():
            for statement in block.find_insts(ir.Assign):
                self._sources.setdefault(statement.target.name, []).append(statement.value)
        self._arguments: dict[str, Any] = {}

    def _is_borrowed(self, name: str) -> bool:
        source, *others = self._sources.get(name, [None])
        if others:
            return False
        if isinstance(source, ir.Expr) and source.op in PARTS_OF_TUPLES:
            whole = source.value.name
            return isinstance(self.typeof(whole), types.BaseTuple) and self._is_borrowed(whole)
        if isinstance(source, ir.Var):
            return self._is_borrowed(source.name)
        return isinstance(source, ir.Arg)

    def lower_inst(self, inst: Any) -> None:
        if isinstance(inst, ir.Del) and self._is_borrowed(inst.value):
            return
        if not (isinstance(inst, ir.Assign) and self._is_borrowed(name := inst.target.name)):
            return super().lower_inst(inst)
        counting, self.context.enable_nrt = self.context.enable_nrt, False
        try:
            if isinstance(inst.value, ir.Arg):
                self._arguments[name] = self.lower_assign(self.typeof(name), inst)
            else:
                super().lower_inst(inst)
        finally:
            self.context.enable_nrt = counting

    def lower_expr(self, kind: Any, expression: Any) -> Any:
        if expression.op == "getattr" and expression.value.name in self._arguments:
            name = expression.value.name
            fields = getattr(self.typeof(name), "fields", ())
            if (address := _address_of(self._arguments[name])) and expression.attr in fields:
                with self.builder.goto_entry_block():
                    at = cgutils.gep_inbounds(
                        self.builder, address, 0, fields.index(expression.attr)
                    )
                    field = _read(self.builder, at)
                self.incref(kind, field)
                return field
        return super().lower_expr(kind, expression)

    def loadvar(self, name: str) -> Any:
        return self._arguments[name] if name in self._arguments else super().loadvar(name)


@register_pass(mutates_CFG=True, analysis_only=False)
class BorrowingLowering(NativeLowering):
    _name = "borrowing_lowering"
    lowering_class = _BorrowingLower
