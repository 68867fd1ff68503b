"""From nodes of a graph to a tape.

A node that has one use is not stored: it stays in the accumulator for that use, or, if it is a
product, becomes part of a multiply-add. So a sum of products takes one instruction for each term.
"""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from ..graph.nodes import Node, in_order
from . import instructions as op
from .instructions import NO_SLOT, SPARE_SLOT, Tape

#: The sections of a tape.
OUTER, BEFORE, EACH_ROW, AFTER = range(4)

#: For each kind of product, its opcodes: with a slot and with a scalar, alone and added.
_PRODUCTS = {
    "multiply": (op.MULTIPLY, op.SCALE, op.ADD_PRODUCT, op.ADD_SCALED),
    "strong_product": (
        op.STRONG_MULTIPLY,
        op.STRONG_SCALE,
        op.ADD_STRONG_PRODUCT,
        op.ADD_STRONG_SCALED,
    ),
}
_SUMS = ("add", "subtract")


def assemble(
    outputs: Sequence[Node],
    inputs: Sequence[Node],
    is_scalar: Callable[[Node], bool],
    address: Callable[[Node], int],
    section: Callable[[Node], int],
) -> Tape:
    """Return the tape that computes `outputs`, from `inputs` in slots and from scalars.

    The caller computes each node that `is_scalar`, and keeps it at its `address`. Any other node
    belongs to a `section`. A row sum is added up in `EACH_ROW`, and can be used in `AFTER`.
    """
    return _Assembler(outputs, inputs, is_scalar, address, section).tape()


class _Assembler:
    """The state of one assembly."""

    def __init__(
        self,
        outputs: Sequence[Node],
        inputs: Sequence[Node],
        is_scalar: Callable[[Node], bool],
        address: Callable[[Node], int],
        section: Callable[[Node], int],
    ) -> None:
        self._outputs, self._address = outputs, address
        self._slots = {node: SPARE_SLOT + 1 + k for k, node in enumerate(inputs)}
        self._n_slots, self._free = SPARE_SLOT + 1 + len(inputs), list[int]()
        nodes = in_order(outputs, stop=is_scalar)
        self._scalars = {node for node in nodes if node not in self._slots and is_scalar(node)}
        #: The nodes that the tape computes, each with the section in which it does so.
        self._sections = {
            node: EACH_ROW if node.operation == "row_sum" else section(node)
            for node in nodes
            if node not in self._scalars and node not in self._slots
        }
        #: The uses of each node that are still to be assembled.
        self._uses = Counter(each for node in self._sections for each in node.arguments)
        #: The nodes whose slots are never used for anything else.
        self._kept = {*outputs, *inputs} | {
            each
            for node, own in self._sections.items()
            for each in node.arguments
            if self._sections.get(each) != own
        }
        self._code: list[list[int]] = []

    def tape(self) -> Tape:
        #: For each node, the argument that it finds in the accumulator, and the product it fuses.
        self._carried: dict[Node, Node] = {}
        self._fused: dict[Node, Node] = {}
        for node in self._sections:
            self._choose_operands(node)
        unstored = {*self._carried.values(), *self._fused.values()}

        sections = []
        for current in (OUTER, BEFORE, EACH_ROW, AFTER):
            self._code = []
            if current == BEFORE:
                self._set_up()
            for node, own in self._sections.items():
                if own == current and node not in unstored:
                    self._compute(node)
            sections.append(np.array(self._code, np.int32).reshape(-1, 5))
        outputs = np.array([self._slots[each] for each in self._outputs], np.int64)
        return Tape._make([*sections, outputs, self._n_slots])

    def _set_up(self) -> None:
        """Put the outputs that are scalars into slots, and start each row sum at zero."""
        for node in dict.fromkeys(self._outputs):
            if node in self._scalars:
                self._slots[node] = self._in_new_slot(node)
        for node in self._sections:
            if node.operation == "row_sum":
                self._slots[node] = self._in_new_slot(node.graph.zero)
                self._kept.add(node)

    def _choose_operands(self, node: Node) -> None:
        """Decide which of a node's arguments need no slot. Its arguments have been decided."""
        candidates = [each for each in node.arguments if self._has_one_use(each)]
        if node.operation in (*_SUMS, "row_sum"):
            for each in reversed(candidates):
                is_plain = each not in self._carried and not self._scalars >= {*each.arguments}
                if each.operation in _PRODUCTS and is_plain:
                    self._fused[node] = each
                    candidates.remove(each)
                    break
        elif node.operation not in _PRODUCTS:  # the order of the arguments matters
            candidates = [each for each in candidates if each is node.arguments[0]]
        if candidates:
            self._carried[node] = candidates[0]

    def _has_one_use(self, node: Node) -> bool:
        return self._uses[node] == 1 and node in self._sections and node not in self._kept

    def _compute(self, root: Node) -> None:
        """Emit the chain of instructions that ends in a stored node."""
        chain = [root]
        while chain[-1] in self._carried:
            chain.append(self._carried[chain[-1]])
        # An operation with no form for a scalar needs it in a slot, before the chain begins.
        splats = {
            node.arguments[1]: 0
            for node in chain
            if node.operation in op.OPCODES and self._scalars.intersection(node.arguments[1:])
        }
        splats = {scalar: self._in_new_slot(scalar) for scalar in splats}
        for node in reversed(chain):
            self._emit_node(node, splats)
        self._free += splats.values()
        if root not in self._slots:
            self._slots[root] = self._new_slot()
        self._code[-1][op.TARGET] = self._slots[root]

    def _emit_node(self, node: Node, splats: dict[Node, int]) -> None:
        """Emit the instructions that leave a node in the accumulator."""
        operation, operands = node.operation, list(node.arguments)
        if operation == "row_sum":
            operands.insert(0, node)
        first = self._carried.get(node)
        if first is None:
            first = next(each for each in operands if each is not self._fused.get(node))
            if operation in _PRODUCTS and first in self._scalars:
                first = operands[1]
            self._load(first)
        is_reversed = first is not operands[0]
        other = operands[0] if is_reversed else operands[-1]

        if operation in (*_SUMS, "row_sum"):
            if operation == "subtract" and is_reversed:
                self._emit(op.NEGATIVE)
            sign = -1 if operation == "subtract" and not is_reversed else 1
            self._add(other, sign, is_fused=other is self._fused.get(node))
        elif operation in _PRODUCTS:
            with_slot, with_scalar, *_ = _PRODUCTS[operation]
            self._with_operand(other, with_slot, with_scalar)
        elif len(operands) == 2:
            self._emit(op.OPCODES[operation], splats.get(other) or self._read(other))
        elif operation != "stop_gradient":
            self._emit(op.OPCODES[operation])

    def _add(self, term: Node, sign: int, is_fused: bool) -> None:
        if not is_fused:
            self._with_operand(term, op.ADD, op.ADD_SCALAR, sign)
            return
        *_, with_slot, with_scalar = _PRODUCTS[term.operation]
        a, b = sorted(term.arguments, key=self._scalars.__contains__)
        if b in self._scalars:
            self._emit(with_scalar, self._read(a), self._address(b), sign)
        else:
            self._emit(with_slot, self._read(a), self._read(b), sign)

    def _load(self, node: Node) -> None:
        self._with_operand(node, op.LOAD, op.LOAD_SCALAR)

    def _with_operand(self, node: Node, with_slot: int, with_scalar: int, sign: int = 1) -> None:
        if node in self._scalars:
            self._emit(with_scalar, b=self._address(node), sign=sign)
        else:
            self._emit(with_slot, self._read(node), sign=sign)

    def _emit(self, opcode: int, a: int = SPARE_SLOT, b: int = 0, sign: int = 1) -> None:
        self._code.append([opcode, a, b, sign, NO_SLOT])

    def _read(self, node: Node) -> int:
        """The slot of a node that is used now. After its last use, the slot is free."""
        self._uses[node] -= 1
        if not self._uses[node] and node not in self._kept:
            self._free.append(self._slots[node])
        return self._slots[node]

    def _in_new_slot(self, scalar: Node) -> int:
        self._emit(op.LOAD_SCALAR, b=self._address(scalar))
        slot = self._code[-1][op.TARGET] = self._new_slot()
        return slot

    def _new_slot(self) -> int:
        if self._free:
            return self._free.pop()
        self._n_slots += 1
        return self._n_slots - 1
