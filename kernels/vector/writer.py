"""Writes a scheduled graph as one LLVM function, which values one vector of members.

    void entry(words, buffer, members)

`words` holds each number, and the address of each table. `buffer` has a row for each column and then for
each result. Only the first `members` places of the vector are real; the rest repeat the last member.
There is no fast-math and no fused multiplication, so every processor gives the same bits.
"""

import itertools
from collections import defaultdict
from typing import Any

from kernels.loader.machine_code import ENTRY_NAME
from kernels.vector import rows
from kernels.vector.data import READ_AT_ONCE
from kernels.vector.driver import ROW_LENGTH
from kernels.vector.graph import Scope
from kernels.vector.instructions import Instructions, Value, constant
from kernels.vector.schedule import Schedule

_ZERO = constant(0.0)


class Writer:
    def __init__(self, schedule: Schedule, width: int, careful: bool) -> None:
        self._schedule, self._nodes, self._code = schedule, schedule.nodes, Instructions(width, careful)
        self._values: dict[int, Value] = {}
        self._tallies: dict[Any, str] = {}
        self._blocks = itertools.count(1)
        self._after_loop: dict[Any, int] = {}  # the block that follows each
        self._columns: list[int] = []  # the position of each column that is read, in the order of their rows

    def written(self, root: Scope) -> tuple[str, list[int]]:
        """The function's text, and the positions of the columns that it reads."""
        code, entry = self._code, self._code.chunks[0]
        code.chunks.append([])
        places = ", ".join(f"i64 {place}" for place in range(code.width))
        members = code.get(code.value("i64", False, "%members"))
        places = f"<{places}>" if code.width > 1 else "0"
        self._real = code.made("i1", True, f"icmp slt {code.type_of('i64', True)} {places}, {members}")
        self._body(root, None)
        for row, result in enumerate(self._schedule.results, len(self._columns)):
            code.write(f"store {code.vector} {code.get(self._values[result])}, ptr {self._row(row)}, align 8")
        entry += [f"{name} = alloca {code.vector}" for name in self._tallies.values()]
        entry += [f"store {code.vector} zeroinitializer, ptr {name}" for name in self._tallies.values()]
        head = f"define void @{ENTRY_NAME}(ptr noalias %words, ptr noalias %buffer, i64 %members) nounwind {{"
        lines = itertools.chain(sorted(code.declarations), [head, "b0:"], *code.chunks, ["ret void", "}"])
        return "\n".join(lines), self._columns

    def _row(self, row: int) -> str:
        return self._code.named(f"getelementptr double, ptr %buffer, i64 {row * ROW_LENGTH}")

    def _open(self, block: int) -> None:
        self._code.write(f"b{block}:")
        self._code.block = block

    def _body(self, scope: Scope, mask: Value | None) -> None:
        """Writes the steps of one scope.

        `mask` says which members have taken the branches that lead here. It is None if all have.
        """
        steps, reads = self._schedule.steps.get(scope, []), defaultdict[int, dict[int, int]](dict)
        for number in self._with_operation("read", scope):
            reads[self._nodes[number].operands[0]][self._nodes[number].detail] = number
        for step in steps:
            if isinstance(step, Scope):
                (self._loop if step.is_loop else self._branch)(step, mask)
                continue
            if self._nodes[step].operation == "read":
                self._read_neighbours(self._nodes[step].operands[0], reads)
            if step not in self._values:
                self._values[step] = self._node(step, mask)

    def _read_neighbours(self, pointer: int, reads: dict[int, dict[int, int]]) -> None:
        """Writes the reads from this pointer that lie close enough together to be one load for each member.

        `reads` has the nodes that are still to be read, by pointer and offset.
        """
        nodes = reads.pop(pointer, {})
        waiting = sorted(nodes) if self._values[pointer].varies else []
        while waiting:
            near = [offset for offset in waiting if offset < waiting[0] + min(READ_AT_ONCE, self._code.width)]
            waiting = waiting[len(near) :]
            if len(near) > 1:
                values = rows.read_together(self._code, self._values[pointer], near)
                self._values |= {nodes[offset]: value for offset, value in zip(near, values, strict=True)}

    def _node(self, number: int, mask: Value | None) -> Any:
        code, (operation, operands, detail, _, _) = self._code, self._nodes[number]
        inputs = [self._values[operand] for operand in operands]
        match operation:
            case "constant":
                return constant(self._nodes[number].value)
            case "number" | "table":
                word = code.named(f"getelementptr i64, ptr %words, i64 {detail}")
                kind = "double" if operation == "number" else "ptr"
                return code.made(kind, False, f"load {kind}, ptr {word}")
            case "column":
                row = self._row(len(self._columns))
                self._columns.append(detail)
                return code.made("double", True, f"load {code.vector}, ptr {row}, align 8")
            case "last":
                return inputs[0]
            case "total":
                return code.made("double", True, f"load {code.vector}, ptr {self._tally(detail)}")
            case "add to tally":
                term, tally = (
                    code.select(mask, inputs[0], _ZERO) if mask else inputs[0],
                    self._tally(detail[0]),
                )
                total = code.made("double", True, f"load {code.vector}, ptr {tally}")
                total = code.unless_nan(total, code.operation("+", total, term))
                return code.write(f"store {code.vector} {total.name}, ptr {tally}")
            case "add to table":
                among = self._among(mask)
                terms = [code.select(among, term, _ZERO).name for term in inputs[1:]]
                return rows.add_together(code, inputs[0], detail[0], terms)
            case "take":
                [place] = code.pointers(inputs[0], detail)
                taken = code.made("double", True, f"load {code.vector}, ptr {place}, align 8")
                code.write(f"store {code.vector} zeroinitializer, ptr {place}, align 8")
                return taken
            case "list":
                return self._list(inputs[0], code.operation("and", inputs[1], self._among(mask)), inputs[2:])
        return code.operation(operation, *inputs, detail=detail)

    def _among(self, mask: Value | None) -> Value:
        return self._code.operation("and", self._real, mask) if mask else self._real

    def _tally(self, tally: Any) -> str:
        return self._tallies.setdefault(tally, f"%t{len(self._tallies)}")

    def _list(self, listing: Value, test: Value, fields: list[Value]) -> None:
        """Writes a whole vector of rows, and keeps it if any is wanted. `Listing` describes the memory."""
        code = self._code
        used = code.named(f"load i64, ptr {listing.name}")
        first = code.named(f"getelementptr double, ptr {listing.name}, i64 {used}")
        for place, value in enumerate([code.select(test, constant(1.0), _ZERO), *fields]):
            pointer = code.named(f"getelementptr double, ptr {first}, i64 {place * code.width}")
            code.write(f"store {code.vector} {code.get(value)}, ptr {pointer}, align 8")
        added = code.named(f"select i1 {code.any_of(test)}, i64 {(1 + len(fields)) * code.width}, i64 0")
        code.write(f"store i64 {code.named(f'add i64 {used}, {added}')}, ptr {listing.name}")

    def _with_operation(self, operation: str, scope: Any) -> list[int]:
        steps = self._schedule.steps.get(scope, [])
        return [step for step in steps if isinstance(step, int) and self._nodes[step].operation == operation]

    def _loop(self, scope: Scope, mask: Value | None) -> None:
        code, (first, stop) = self._code, (self._values[number] for number in self._schedule.headers[scope])
        if first.varies or stop.varies:
            raise TypeError("a loop's range must be `alike` for the members of a block")
        carried = self._with_operation("carried", scope)
        firsts = [
            first.name,
            *(code.get(self._values[self._nodes[number].operands[0]]) for number in carried),
        ]
        before, (head, body, end) = code.block, itertools.islice(self._blocks, 3)
        self._after_loop[scope] = end
        code.write(f"br label %b{head}")
        self._open(head)
        code.chunks += [phis := list[str](), []]
        values = [code.value("double", varies, code.new_name()) for varies in [False] + [True] * len(carried)]
        self._values |= dict(zip(carried, values[1:], strict=True))
        self._values |= dict.fromkeys(self._with_operation("count", scope), values[0])
        code.write(f"br i1 {code.operation('<', values[0], stop).name}, label %b{body}, label %b{end}")
        self._open(body)
        self._body(scope, mask)
        following = [code.operation("+", values[0], constant(1.0)).name]
        following += [code.get(self._values[self._schedule.following[number]]) for number in carried]
        for value, starting, then in zip(values, firsts, following, strict=True):
            kind = code.type_of("double", value.varies)
            phis.append(f"{value.name} = phi {kind} [{starting}, %b{before}], [{then}, %b{code.block}]")
        code.write(f"br label %b{head}")
        self._open(end)

    def _branch(self, scope: Scope, mask: Value | None) -> None:
        code, test = self._code, self._values[self._schedule.headers[scope][0]]
        merged = [n for n in self._with_operation("merged", scope.parent) if self._nodes[n].after is scope]
        olds = [self._values[self._nodes[number].operands[0]] for number in merged]
        skipped = [code.get(old) for old in olds]
        taken = code.operation("and", test, mask) if mask and test.varies else test
        before, (body, end) = code.block, itertools.islice(self._blocks, 2)
        otherwise = self._after_loop[scope.parent] if scope.ends_loop else end
        code.write(f"br i1 {code.any_of(taken)}, label %b{body}, label %b{otherwise}")
        self._open(body)
        self._body(scope, taken if test.varies else mask)
        news = [self._values[self._nodes[number].operands[1]] for number in merged]
        pairs = zip(news, olds, strict=True)
        changed = [code.get(code.select(test, new, old) if test.varies else new) for new, old in pairs]
        last = code.block
        code.write(f"br label %b{end}")
        self._open(end)
        phis = [
            new
            if scope.ends_loop
            else code.named(f"phi {code.vector} [{old}, %b{before}], [{new}, %b{last}]")
            for old, new in zip(skipped, changed, strict=True)
        ]
        self._values |= {n: code.value("double", True, phi) for n, phi in zip(merged, phis, strict=True)}
