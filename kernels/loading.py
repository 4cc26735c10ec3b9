"""Copies a block's members, and the places of their annuity cells, into the lanes."""

from typing import NamedTuple

from kernels.annuities.cells import USUAL_DEPTH, Cells, Placed
from kernels.arithmetic import snap
from kernels.basis.layout import Lives, Role
from kernels.census.blocks import JOINT_ANNUITIES, OWN_ANNUITIES, Block, Blocks
from kernels.lanes import WIDTH, Lanes, fill, gather
from kernels.loader.decorators import inner


class Members(NamedTuple):
    lives: Lives
    blocks: Blocks
    cells: Cells
    placed: Placed


@inner
def load_lives(lives: Lives, blocks: Blocks, block: Block, role: Role, lane: Lanes) -> None:
    lane.block, lane.active, lane.in_payment = lane.block + 1, role.active, role.in_payment
    lane.members = block.stop - block.begin
    lane.size = (lane.members + WIDTH - 1) // WIDTH * WIDTH
    rows = blocks.order[block.begin : block.stop]
    for at in range(len(rows)):
        lane.row[at] = rows[at]
    for at in range(len(rows), lane.size):
        lane.row[at] = rows[len(rows) - 1]
    lane.sex, lane.retirement_age = lives.sex[rows[0]], lives.retirement_age[rows[0]]
    lane.group = lives.group[rows[0]] if len(lives.group) else 0
    gather(lives.age, 0.0, lane, lane.today)
    gather(lives.service, 0.0, lane, lane.hired)
    gather(lives.elapsed, 0.0, lane, lane.elapsed)
    for at in range(lane.size):
        today, service = snap(lane.today[at]), snap(lane.hired[at])
        lane.today[at], lane.start[at] = today, max(today + snap(lane.elapsed[at]), 0.0)
        lane.hired[at] = today - service if service == service else 0.0
    if role.in_payment:
        # Their cells start today, whatever their ages, so they are valued as if at one birthday.
        fill(0.0, lane, lane.today)
        fill(0.0, lane, lane.start)
    lane.year = lane.first_year = int(lane.start[0])
    for own in range(len(lives.increases)):
        gather(lives.increases[own], 0.0, lane, lane.increase[own])


@inner
def load_cells(members: Members, block: Block, role: Role, lane: Lanes) -> None:
    cells, placed = members.cells, members.placed
    lane.depth, lane.width = block.depth, role.width
    lane.shared, lane.joint = block.sort < OWN_ANNUITIES, block.sort == JOINT_ANNUITIES
    if not role.width:
        return
    loaded, year, width = (
        1 if lane.shared else lane.members,
        lane.first_year,
        0 if role.in_payment else role.width,
    )
    for depth in range(lane.depth if lane.shared else max(lane.depth, USUAL_DEPTH)):
        cell, first_row, weight = lane.cell[depth], lane.first_row[depth], lane.weight[depth]
        own_cell, own_weight = placed.cell[depth, block.begin :], placed.weight[depth, block.begin :]
        for at in range(loaded):
            cell[at], weight[at] = own_cell[at], own_weight[at]
            first_row[at] = cells.at_birth[own_cell[at]] + year * width
        last_cell, last_row, last_weight = cell[loaded - 1], first_row[loaded - 1], weight[loaded - 1]
        rest_cell, rest_row, rest_weight = cell[loaded:], first_row[loaded:], weight[loaded:]
        for at in range(lane.size - loaded):
            rest_cell[at], rest_row[at], rest_weight[at] = last_cell, last_row, last_weight
        if lane.shared:
            for at in range(lane.size):
                weight[at] = abs(lane.start[at] - (year + 1 - depth))
