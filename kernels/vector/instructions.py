"""Values in LLVM's text, and the instructions for each operation on them.

A value that is the same for all the members of a block stays a scalar until it meets a vector. At a width
of 1 every value is a scalar.
"""

import itertools
import struct
from dataclasses import dataclass, field
from typing import Any

from kernels.vector.operations import CODE_BITS, KEPT_BITS, QUIET_NAN

_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
_TESTS = {"<": "olt", "<=": "ole", "==": "oeq", "!=": "une"}
_FUNCTIONS = ("floor", "ceil", "rint", "fabs", "pow")


@dataclass(eq=False)
class Value:
    """A value in the LLVM text. Its `kind` is double, i1, i64 or ptr.

    An i64 or a ptr that varies by member has a list of names, one for each member.
    """

    kind: str
    varies: bool
    name: Any
    lines: list[str] | None = None  # where it is made; None for a constant
    block: int = 0
    forms: dict[Any, str] = field(default_factory=dict)


def constant(number: float) -> Value:
    return Value("double", False, f"0x{struct.unpack('Q', struct.pack('d', number))[0]:016X}")


class Instructions:
    def __init__(self, width: int, careful: bool) -> None:
        self.width, self._careful = width, careful
        self.vector = self.type_of("double", True)
        self.chunks: list[list[str]] = [[]]  # a later use may add another form of a value to its chunk
        self.block = 0
        self.declarations: set[str] = set()
        self._serials = itertools.count()

    def type_of(self, kind: str, varies: bool) -> str:
        return f"<{self.width} x {kind}>" if varies and self.width > 1 else kind

    def new_name(self) -> str:
        return f"%v{next(self._serials)}"

    def write(self, line: str) -> None:
        self.chunks[-1].append(line)

    def named(self, instruction: str, lines: list[str] | None = None) -> str:
        name = self.new_name()
        (self.chunks[-1] if lines is None else lines).append(f"{name} = {instruction}")
        return name

    def value(self, kind: str, varies: bool, name: Any) -> Value:
        """Returns the `Value` for a name whose instruction has just been written."""
        self.chunks.append([])
        return Value(kind, varies and self.width > 1, name, self.chunks[-2], self.block)

    def made(self, kind: str, varies: bool, instruction: str) -> Value:
        return self.value(kind, varies, self.named(instruction))

    def get(self, value: Value, varies: bool = True) -> str:
        """The value's name, as a vector or as a scalar."""
        name, kind, varies = value.name, value.kind, varies and self.width > 1
        if varies and not value.varies:
            if value.lines is None:
                return f"splat ({kind} {name})"
            if "vector" not in value.forms:
                vector = self.type_of(kind, True)
                first = self.named(f"insertelement {vector} poison, {kind} {name}, i64 0", value.lines)
                spread = f"{vector} {first}, {vector} poison, <{self.width} x i32> zeroinitializer"
                value.forms["vector"] = self.named(f"shufflevector {spread}", value.lines)
            name = value.forms["vector"]
        if kind != "i1" or not varies or value.block == self.block:
            return name
        # Between blocks a test travels as wide as a double. LLVM would pack and unpack it otherwise.
        wide = self.type_of("i64", True)
        if "wide" not in value.forms:
            value.forms["wide"] = self.named(f"sext <{self.width} x i1> {name} to {wide}", value.lines)
        if self.block not in value.forms:
            value.forms[self.block] = self.named(f"icmp slt {wide} {value.forms['wide']}, zeroinitializer")
        return value.forms[self.block]

    def select(self, test: Value, then: Value, otherwise: Value) -> Value:
        varies = test.varies or then.varies or otherwise.varies
        real, chooser = self.type_of("double", varies), self.type_of("i1", varies)
        names = self.get(test, varies), self.get(then, varies), self.get(otherwise, varies)
        return self.made(
            "double", varies, f"select {chooser} {names[0]}, {real} {names[1]}, {real} {names[2]}"
        )

    def any_of(self, test: Value) -> str:
        if not test.varies:
            return test.name
        bits = self.named(f"bitcast <{self.width} x i1> {self.get(test)} to i{self.width}")
        return self.named(f"icmp ne i{self.width} {bits}, 0")

    def pointers(self, pointer: Value, offset: int) -> list[str]:
        names = pointer.name if pointer.varies else [pointer.name]
        return [
            self.named(f"getelementptr double, ptr {name}, i64 {offset}") if offset else name
            for name in names
        ]

    def operation(self, operation: str, *operands: Value, detail: Any = None) -> Value:
        varies = any(value.varies for value in operands)
        if operation == "where":
            return self.select(*operands)
        if operation in ("index", "moved", "read", "alike"):
            return getattr(self, f"_{operation}")(*operands, *[detail] * (operation == "read"))
        if operation == "times":
            return self._times(*operands)
        real, test = self.type_of("double", varies), self.type_of("i1", varies)
        names = [self.get(value, varies) for value in operands]
        if operation in _ARITHMETIC:
            return self.made("double", varies, f"{_ARITHMETIC[operation]} {real} {names[0]}, {names[1]}")
        if operation in _TESTS:
            return self.made("i1", varies, f"fcmp {_TESTS[operation]} {real} {names[0]}, {names[1]}")
        if operation in _FUNCTIONS:
            function = f"{real} @llvm.{operation}.{f'v{self.width}' * varies}f64"
            self.declarations.add(f"declare {function}({', '.join([real] * len(names))})")
            return self.made("double", varies, f"call {function}({', '.join(f'{real} {n}' for n in names)})")
        if operation == "flagged":
            return self._flagged(varies, *names)
        if operation == "not":
            return self.made(
                "i1", varies, f"xor {test} {names[0]}, {'splat (i1 true)' if varies else 'true'}"
            )
        return self.made("i1", varies, f"{operation} {test} {names[0]}, {names[1]}")

    def _times(self, first: Value, second: Value) -> Value:
        product, zero = self.operation("*", first, second), constant(0.0)
        if not self._careful:
            return product
        tests = (self.operation("!=", factor, zero) for factor in (first, second))
        return self.select(self.operation("and", *tests), self.unless_nan(second, product), zero)

    def unless_nan(self, earlier: Value, result: Value) -> Value:
        """Of two NaNs, a processor may pass on either. Careful code passes on the earlier."""
        return (
            self.select(self.operation("!=", earlier, earlier), earlier, result) if self._careful else result
        )

    def _flagged(self, varies: bool, value: str, code: str) -> Value:
        real, whole = self.type_of("double", varies), self.type_of("i64", varies)
        spare, limit, nan = (
            f"splat (i64 {bits})" if varies else bits for bits in (2**CODE_BITS - 1, 2**KEPT_BITS, QUIET_NAN)
        )
        carried = self.named(f"and {whole} {self.named(f'bitcast {real} {value} to {whole}')}, {spare}")
        added = self.named(f"or {whole} {carried}, {self.named(f'fptosi {real} {code} to {whole}')}")
        is_new = f"{self.type_of('i1', varies)} {self.named(f'icmp ult {whole} {carried}, {limit}')}"
        chosen = self.named(f"select {is_new}, {whole} {added}, {whole} {carried}")
        return self.made(
            "double", varies, f"bitcast {whole} {self.named(f'or {whole} {chosen}, {nan}')} to {real}"
        )

    def _alike(self, value: Value) -> Value:
        if not value.varies:
            return value
        return self.made("double", False, f"extractelement {self.vector} {value.name}, i64 0")

    def _index(self, key: Value) -> Value:
        if not key.varies:
            return self.made("i64", False, f"fptosi double {key.name} to i64")
        narrow = self.type_of("i32", True)
        keys = self.named(f"fptosi {self.vector} {key.name} to {narrow}")
        scalars = [
            self.named(f"extractelement {narrow} {keys}, i64 {member}") for member in range(self.width)
        ]
        return self.value("i64", True, [self.named(f"sext i32 {name} to i64") for name in scalars])

    def _moved(self, pointer: Value, index: Value) -> Value:
        varies = pointer.varies or index.varies
        by_member = (
            operand.name if operand.varies else [operand.name] * (self.width if varies else 1)
            for operand in (pointer, index)
        )
        names = [
            self.named(f"getelementptr double, ptr {p}, i64 {i}") for p, i in zip(*by_member, strict=True)
        ]
        return self.value("ptr", varies, names if varies else names[0])

    def _read(self, pointer: Value, offset: int) -> Value:
        """Writes a load for each member.

        The processor's gather is no faster, and on some it is far slower.
        """
        names = [self.named(f"load double, ptr {name}") for name in self.pointers(pointer, offset)]
        if not pointer.varies:
            return self.value("double", False, names[0])
        vector = "poison"
        for member, name in enumerate(names):
            vector = self.named(f"insertelement {self.vector} {vector}, double {name}, i64 {member}")
        return self.value("double", True, vector)
