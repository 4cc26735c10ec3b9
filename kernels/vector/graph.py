"""The record of one call of a function: every operation on its symbols, and the loops and branches."""

import contextlib
import contextvars
import struct
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeGuard


@dataclass(eq=False)
class Scope:
    """The whole function, or the body of a loop or a branch in it."""

    parent: "Scope | None" = None
    code: Hashable = None  # of the Python function that is the body
    header: tuple[int, ...] = ()  # a loop's first and stop, or a branch's test
    children: list["Scope"] = field(default_factory=list)
    ends_loop: bool = False  # it is a branch, and the loop around it ends once no member takes it
    passed: int = 0  # how many of the children the recording has gone through
    # What is to be added to each target when the body ends, so that memory is touched once.
    terms: dict[Any, list[Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.depth: int = 0 if self.parent is None else self.parent.depth + 1
        self.is_loop = len(self.header) == 2


class Node(NamedTuple):
    operation: str
    operands: tuple[int, ...] = ()  # the numbers of earlier nodes
    detail: Any = None
    scope: Scope | None = None  # where it must stand, if it is not free to move
    after: Scope | None = None  # the loop or branch that must have ended first

    @property
    def value(self) -> float:
        """The number that a constant node holds."""
        return struct.unpack("d", self.detail)[0]


class Graph:
    """Equal operations on equal operands are one node. That is how scenarios share their work."""

    def __init__(self, careful: bool) -> None:
        """A careful graph explains each value that is not a number. See `times` and `flagged`."""
        self.careful, self.nodes = careful, list[Node]()
        self.depths: list[int] = []  # of the innermost scope that each node depends on
        self.following: dict[int, int] = {}  # the next turn's value of each one that a loop carries
        self.effects: list[int] = []  # the nodes that write to memory
        self.indices: dict[tuple[int, int], Any] = {}  # of tables, by the key's node and the stride
        self.root = self.scope = Scope()
        self._symbols: dict[tuple[Any, ...], Symbol] = {}
        self._constants: dict[float, int] = {}

    def symbol(self, fields: tuple[Any, ...]) -> Any:
        """The symbol of the node with these five fields. The node is added if it is new."""
        if (symbol := self._symbols.get(fields)) is None:
            symbol = self._symbols[fields] = Symbol(self, len(self.nodes))
            self.nodes.append(node := tuple.__new__(Node, fields))
            self.depths.append(
                node.scope.depth if node.scope else max([0, *map(self.depths.__getitem__, fields[1])])
            )
        return symbol

    def constant(self, value: Any) -> int:
        if value and value in self._constants:
            return self._constants[value]
        # As bytes, since 0.0 equals -0.0 and a NaN does not equal itself.
        number = self._constants[value] = self.symbol(
            ("constant", (), struct.pack("d", value), None, None)
        ).number
        return number

    def free(self, operation: str, *operands: Any, detail: Any = None) -> Any:
        """An operation that may be moved to wherever its operands are known."""
        return self.symbol((operation, self.numbers(operands), detail, None, None))

    def pair(self, operation: str, first: "Symbol", second: Any) -> Any:
        """As `free`, and quicker. Most operations are of this kind."""
        fields = (
            operation,
            (first.number, second.number if type(second) is Symbol else self.constant(second)),
            None,
            None,
            None,
        )
        return self.symbol(fields)

    def fixed(self, operation: str, *operands: Any, detail: Any = None) -> Any:
        """An operation that stays at this point of the function."""
        after = self.scope.children[self.scope.passed - 1] if self.scope.passed else None
        return self.symbol((operation, self.numbers(operands), detail, self.scope, after))

    def effect(self, operation: str, *operands: Any, target: Any = None) -> None:
        self.effects.append(self.fixed(operation, *operands, detail=(target, len(self.nodes))).number)

    def numbers(self, values: tuple[Any, ...]) -> tuple[int, ...]:
        return tuple([value.number if type(value) is Symbol else self.constant(value) for value in values])

    @contextlib.contextmanager
    def inside(self, code: Hashable, *header: Any) -> Iterator[Scope]:
        """Record the body of a loop or a branch. One that `side_by_side` meets again is shared."""
        outer, numbers = self.scope, self.numbers(header)
        ahead = outer.children[outer.passed :]
        scope = next((child for child in ahead if (child.code, child.header) == (code, numbers)), None)
        if scope is None:
            outer.children.insert(outer.passed, scope := Scope(outer, code, numbers))
        outer.passed, scope.passed, self.scope = outer.children.index(scope) + 1, 0, scope
        yield scope
        self.scope = outer


recording: contextvars.ContextVar[Graph | None] = contextvars.ContextVar("recording", default=None)


def is_symbol(value: object) -> "TypeGuard[Symbol]":
    return type(value) is Symbol


def is_constant(value: Any, number: float) -> bool:
    return type(value) is not Symbol and value == number


class Symbol:
    """Stands for a number, or for the outcome of a test, while a function is recorded."""

    __slots__ = ("graph", "number")

    def __init__(self, graph: Graph, number: int) -> None:
        self.graph, self.number = graph, number

    @property
    def node(self) -> Node:
        return self.graph.nodes[self.number]

    @property
    def operands(self) -> list[Any]:
        """The node's operands: as symbols, or as floats where they are constants."""
        symbols = [Symbol(self.graph, number) for number in self.node.operands]
        return [symbol.node.value if symbol.node.operation == "constant" else symbol for symbol in symbols]

    def __bool__(self) -> bool:
        raise TypeError("this value differs by member, so test it with `where` or `when`")

    def __add__(self, other: Any) -> Any:
        return self if type(other) is not Symbol and other == 0 else self.graph.pair("+", self, other)

    def __sub__(self, other: Any) -> Any:
        return self if type(other) is not Symbol and other == 0 else self.graph.pair("-", self, other)

    def __rsub__(self, other: Any) -> Any:
        return self.graph.free("-", other, self)

    def __neg__(self) -> Any:
        return 0.0 - self

    def __mul__(self, other: Any) -> Any:
        if type(other) is not Symbol and other in (0, 1):
            return self if other else 0.0
        return self.graph.pair("*", self, other)

    def __truediv__(self, other: Any) -> Any:
        return self if is_constant(other, 1) else self.graph.pair("/", self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return self.graph.free("/", other, self)

    def __lt__(self, other: Any) -> Any:
        return self.graph.pair("<", self, other)

    def __le__(self, other: Any) -> Any:
        return self.graph.pair("<=", self, other)

    def __gt__(self, other: Any) -> Any:
        return self.graph.free("<", other, self)

    def __ge__(self, other: Any) -> Any:
        return self.graph.free("<=", other, self)

    def __eq__(self, other: Any) -> Any:
        return self.graph.pair("==", self, other)

    def __ne__(self, other: Any) -> Any:
        if is_constant(other, 0) and self.node.operation == "where":
            # A formula's tests give 1 or 0, which its `if` turns back into a test.
            test, then, otherwise = self.operands
            if is_constant(otherwise, 0):
                return test & (then != 0)
            if is_constant(then, 0):
                return ~test & (otherwise != 0)
            if is_constant(then, 1):
                return test | (otherwise != 0)
        return self.graph.pair("!=", self, other)

    def __and__(self, other: Any) -> Any:
        return self.graph.pair("and", self, other) if type(other) is Symbol else self if other else False

    def __or__(self, other: Any) -> Any:
        return self.graph.pair("or", self, other) if type(other) is Symbol else True if other else self

    def __invert__(self) -> Any:
        return self.graph.free("not", self)

    __radd__, __rmul__, __rand__, __ror__ = __add__, __mul__, __and__, __or__
    __hash__ = None  # type: ignore[assignment]
    __array_ufunc__ = None  # so that a NumPy number leaves the arithmetic to this class
